"""The definition of the smooth prior: a mixture of components.

A `Blend` is a parametric shape, or a mixture of two. A `Tilt` is a blend whose log density gains a deviation F B F^T,
after which it is balanced into a copula again. The weights were set from simulation; docs/accuracy.md says on what.
"""

from typing import NamedTuple

from jaxcopula.shapes.turns import ALL, FLIP_COLUMNS, REFLECTIONS


class Part(NamedTuple):
    """A shape of the catalogue, turned, with a normal prior for its strength."""

    shape: str
    mean: float = 0.5
    sd: float = 0.6
    turn: int = 0


class Blend(NamedTuple):
    first: Part
    weight: float
    second: Part | None = None  # of a shape with one coordinate
    log_odds: tuple[float, float] = (-0.7, 1.2)  # the mean and sd of those of the second part's share


class Tilt(NamedTuple):
    """`base` is a blend, or a rank r: every blend has this tilt, but only that of the r-th best one is computed."""

    base: Blend | int
    deviation: float  # B_kl has the standard deviation deviation * 3.6 / (k^2 + l^2)
    weight: float  # as a multiple of the base's


def _in_turns(blend: Blend, turns: tuple[int, ...] = REFLECTIONS) -> list[Blend]:
    """`blend` in each of `turns`, which share its weight."""

    def turned(turn: int) -> Blend:
        second = blend.second and blend.second._replace(turn=turn)
        return Blend(blend.first._replace(turn=turn), blend.weight / len(turns), second, blend.log_odds)

    return [turned(turn) for turn in turns]


BOTH_SIGNS = (0, FLIP_COLUMNS)
GAUSSIAN, STUDENT = Blend(Part("gaussian", 0, 1), 14), Blend(Part("student", 0, 1), 9)
WEAK = Blend(Part("gaussian", 0, 0.04), 12)
INDEPENDENCE = Blend(Part("gaussian", 0, 0), 1)

BLENDS = (
    GAUSSIAN,
    STUDENT,
    Blend(Part("frank", 0, 1), 14),
    WEAK,
    INDEPENDENCE,
    # Clear but moderate dependence, the usual reason to fit a copula.
    *_in_turns(Blend(Part("gaussian", 0.45, 0.3), 36), BOTH_SIGNS),
    *_in_turns(Blend(Part("student", 0.55, 0.25), 11), BOTH_SIGNS),
    *_in_turns(Blend(Part("frank", 0.55, 0.25), 14), BOTH_SIGNS),
    # Clayton's and Joe's weigh more than the error of the cdf asks, or few rows would rule out their heavy tails.
    *_in_turns(Blend(Part("clayton", 0.5, 0.5), 40)),
    *_in_turns(Blend(Part("joe", 0.5, 0.5), 50)),
    *_in_turns(Blend(Part("gumbel"), 30)),
    *_in_turns(Blend(Part("bb1"), 9)),
    *_in_turns(Blend(Part("bb6"), 4)),
    *_in_turns(Blend(Part("bb7"), 9)),
    *_in_turns(Blend(Part("bb8"), 14)),
    *_in_turns(Blend(Part("tawn", 0.9, 0.55), 16), ALL),
    *_in_turns(Blend(Part("skewed gaussian", 1.0, 0.35), 16), ALL),
    *_in_turns(Blend(Part("skewed frank", 1.0, 0.35), 12), ALL),
    Blend(Part("diamond", 0.8, 0.6), 4),
    # Two regimes: opposed, or of unequal strength, or with unlike tails.
    *_in_turns(Blend(Part("gaussian", 0.8, 0.5), 22, Part("gaussian", -0.7, 0.5), (-0.4, 0.8)), BOTH_SIGNS),
    *_in_turns(Blend(Part("gaussian", 1.3, 0.8), 6, Part("gaussian", 0.1, 0.25), (-0.7, 1.8)), BOTH_SIGNS),
    *_in_turns(Blend(Part("student", 0.7, 0.5), 10, Part("frank", 0.2, 0.6), (0, 1)), BOTH_SIGNS),
    *_in_turns(Blend(Part("gumbel", 0.8, 0.5), 13, Part("gaussian", 0.3, 0.6), (0, 1.2))),
    *_in_turns(Blend(Part("clayton", 0.8, 0.5), 8, Part("gaussian", 0.3, 0.6), (0, 1.2))),
    *_in_turns(Blend(Part("clayton", 0.7, 0.5), 6, Part("gumbel", 0.6, 0.5), (0, 1))),
    *_in_turns(Blend(Part("frank", 0.6, 0.4), 14, Part("joe", 0.6, 0.5), (-0.7, 1))),
)

TILTS = (
    *(Tilt(rank, 0.2, 0.2) for rank in range(2)),
    Tilt(0, 0.8, 0.12),
    Tilt(GAUSSIAN, 0.5, 0.3),
    Tilt(STUDENT, 0.6, 0.15),
    Tilt(STUDENT, 2.5, 0.1),
    # Little or no monotone dependence.
    Tilt(WEAK, 0.6, 0.25),
    # No shape at all: these learn any copula in the end.
    *(Tilt(INDEPENDENCE, size, weight) for size, weight in ((1.8, 2), (6, 3), (20, 1))),
)
# Block maxima have an extreme-value copula in the limit, so for them these shapes, unrotated, weigh this much more.
EXTREME_VALUE_SHAPES, FOR_MAXIMA = ("gumbel", "tawn"), 20.0
TILT_FLOOR = 1e-4  # the share of independence in a tilted blend, so that a deviation can reach every cell
SIZES = range(9, 130)


def default_size(n: float) -> int:
    """The resolution for n rows. It moves in a few steps, because each size is compiled once."""
    return next((size for limit, size in ((250, 25), (3000, 33), (50_000, 41), (5e5, 49), (5e6, 57)) if n < limit), 81)
