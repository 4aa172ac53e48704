"""The definition of the smooth prior: a `Mixture` of parametric families, and a `Departure` from it.

docs/statistical-model.md has the equations. The weights and sizes were set from simulation, on the cases that
`python -m experiments.accuracy --tuning` runs.
"""

from typing import NamedTuple

from jaxcopula.copulas.symmetries import ALL, FLIP_COLUMNS, REFLECTIONS


class Component(NamedTuple):
    """One of the `lattice.FAMILIES`, rotated or reflected, with a normal prior for its strength."""

    family: str
    mean: float = 0.5
    sd: float = 0.6
    rotation: int = 0


class Mixture(NamedTuple):
    first: Component
    weight: float
    second: Component | None = None  # both are then of families with one coordinate
    log_odds: tuple[float, float] = (-0.7, 1.2)  # the mean and sd of those of the second component's share


class Departure(NamedTuple):
    """How far a copula may leave its mixture."""

    drift: float  # the size of a step far out in a tail
    onset: float  # the reach at which a step has half that size
    local: float  # B_kl has the standard deviation local * 3.6 / (k^2 + l^2)
    floor: float  # a share of independence, through which a departure can reach the mixture's empty cells
    weight: float


def _in_rotations(mixture: Mixture, rotations: tuple[int, ...] = REFLECTIONS) -> list[Mixture]:
    """`mixture` in each of `rotations`, which share its weight."""

    def rotated(rotation: int) -> Mixture:
        second = mixture.second and mixture.second._replace(rotation=rotation)
        return Mixture(
            mixture.first._replace(rotation=rotation), mixture.weight / len(rotations), second, mixture.log_odds
        )

    return [rotated(rotation) for rotation in rotations]


BOTH_SIGNS = (0, FLIP_COLUMNS)
GAUSSIAN, STUDENT = Mixture(Component("gaussian", 0, 1), 14), Mixture(Component("student", 0, 1), 9)
WEAK = Mixture(Component("gaussian", 0, 0.04), 12)
INDEPENDENCE = Mixture(Component("gaussian", 0, 0), 1)

# The search takes them in three teams, and 32 fill a processor's vectors.
MIXTURES = (
    GAUSSIAN,
    STUDENT,
    Mixture(Component("frank", 0, 1), 14),
    WEAK,
    INDEPENDENCE,
    # Clear but moderate dependence, the usual reason to fit a copula.
    *_in_rotations(Mixture(Component("gaussian", 0.45, 0.3), 36), BOTH_SIGNS),
    *_in_rotations(Mixture(Component("student", 0.55, 0.25), 16), BOTH_SIGNS),
    *_in_rotations(Mixture(Component("frank", 0.55, 0.25), 14), BOTH_SIGNS),
    # Clayton's and Joe's weigh more than the error of the cdf asks, or few rows would rule out their heavy tails.
    *_in_rotations(Mixture(Component("clayton", 0.5, 0.5), 40)),
    *_in_rotations(Mixture(Component("joe", 0.5, 0.5), 50)),
    *_in_rotations(Mixture(Component("gumbel"), 30)),
    *_in_rotations(Mixture(Component("bb1"), 9)),
    *_in_rotations(Mixture(Component("bb6"), 4)),
    *_in_rotations(Mixture(Component("bb7"), 9)),
    *_in_rotations(Mixture(Component("bb8"), 14)),
    *_in_rotations(Mixture(Component("tawn", 0.9, 0.55), 16), ALL),
    *_in_rotations(Mixture(Component("skewed gaussian", 1.0, 0.35), 16), ALL),
    *_in_rotations(Mixture(Component("skewed frank", 1.0, 0.35), 12), ALL),
    *_in_rotations(Mixture(Component("frontier", 1.1, 0.3), 12), ALL),
    *_in_rotations(Mixture(Component("shock", 1.2, 0.35), 12)),
    Mixture(Component("diamond", 0.8, 0.6), 4),
    # Two regimes: opposed, or of unequal strength, or with unlike tails.
    *_in_rotations(
        Mixture(Component("gaussian", 0.8, 0.5), 22, Component("gaussian", -0.7, 0.5), (-0.4, 0.8)), BOTH_SIGNS
    ),
    *_in_rotations(
        Mixture(Component("gaussian", 1.3, 0.8), 6, Component("gaussian", 0.1, 0.25), (-0.7, 1.8)), BOTH_SIGNS
    ),
    *_in_rotations(Mixture(Component("gumbel", 0.8, 0.5), 13, Component("gaussian", 0.3, 0.6), (0, 1.2))),
    *_in_rotations(Mixture(Component("clayton", 0.8, 0.5), 8, Component("gaussian", 0.3, 0.6), (0, 1.2))),
    *_in_rotations(Mixture(Component("clayton", 0.7, 0.5), 11, Component("gumbel", 0.6, 0.5), (0, 1))),
    *_in_rotations(Mixture(Component("frank", 0.6, 0.4), 14, Component("joe", 0.6, 0.5), (-0.7, 1))),
)

# From the least to the most flexible, since the search for each one's mode starts from that of the one before.
DEPARTURES = (
    Departure(0, 1, 0, 0, weight=2),
    Departure(2, 0.02, 0, 1e-5, weight=14),  # only where a few hundred rows do not reach
    Departure(3.3, 0.11, 0, 1e-5, weight=28),
    Departure(2, 0.06, 0.1, 1e-5, weight=10),
    Departure(2.5, 0.15, 0.2, 1e-4, weight=22),
    Departure(3, 0.14, 0.7, 1e-4, weight=13),
    # With these the family hardly matters: they learn any copula in the end.
    Departure(3, 0.25, 2.2, 1e-4, weight=7),
    Departure(3, 0.3, 7, 1e-3, weight=3),
    Departure(3, 0.3, 20, 1e-3, weight=1),
)
# Rows along an edge pin these families' parameters, and with them the whole copula, however roughly it fits elsewhere.
# So they take only the departures that have local features.
EDGE_FAMILIES = "frontier", "shock"
REACHES = tuple(0.27 / 3**k for k in range(7))  # of the steps that each tail takes
STEEPNESS = 4  # the power of the distance with which a step fades beyond its reach
PERSISTENCE = 0.5  # the share of each step that the next one repeats
POWERS = 1, 5  # which narrow a corner's two shapes toward its diagonal
# Of a corner's steps, by reach. They are largest where a few rows of a thousand can show a common crash.
CORNER_SIZES = 1.3, 1.3, 1.6, 1.6, 0.7, 0.5, 0.5
SIDE_SIZES = (0.5, 0.35)  # by the degree of the cosine along the side
# Block maxima have an extreme-value copula in the limit, so for them these families, unrotated, weigh this much more.
EXTREME_VALUE_FAMILIES, FOR_MAXIMA = ("gumbel", "tawn"), 20.0
SIZES = range(9, 130)


def default_size(n: float) -> int:
    """The resolution for n rows. It moves in a few steps, because each size is compiled once."""
    return next((size for limit, size in ((250, 25), (3000, 33), (50_000, 41), (5e5, 49), (5e6, 57)) if n < limit), 81)
