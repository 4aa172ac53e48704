"""How the strength of a pair's dependence varies, where a strength is atanh of Kendall's tau.

A working family, the best of a few, gives the differences in strength. With its Rosenblatt transform the rows are then
carried to one strength, at which the default model learns their families and tails.
"""

from collections.abc import Callable, Sequence
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from jaxcopula._core.arrays import blocks, evenly
from jaxcopula.families import Clayton, Family, Frank, Gaussian, Gumbel, Student
from jaxcopula.families.unconstrained import clayton_theta, correlation, frank_theta
from jaxcopula.models.varying.additive import Additive, Curve, Likelihood, Local, Predictor, Rows

_SPACING = 0.14
_STRENGTHS = _SPACING * (np.arange(16) + 0.5)  # at which each row's likelihood is tabulated, on either side of 0
_FLOOR = 0.002  # a share of independence, so that no stray row decides
_COMPARED_ROWS = 3000
_NARROW = 0.01  # a span that is as good as a point
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(6)
_EDGE, _SWEEPS = 1e-9, 4

Member = Callable[[np.ndarray], Family]  # from positive strengths
Flips = tuple[bool, bool]  # of the two columns
_RADIAL: dict[str, Member] = {
    "gaussian": lambda strength: Gaussian._unchecked(correlation(strength)),  # type: ignore[arg-type]
    "student": lambda strength: Student._unchecked(correlation(strength), 4.0),  # type: ignore[arg-type]
    "frank": lambda strength: Frank._unchecked(frank_theta(np.tanh(strength))),  # type: ignore[arg-type]
}
_ONE_SIDED: dict[str, Member] = {
    "clayton": lambda strength: Clayton._unchecked(clayton_theta(np.tanh(strength))),  # type: ignore[arg-type]
    "gumbel": lambda strength: Gumbel._unchecked(1 / (1 - np.tanh(strength))),
}


class Working(NamedTuple):
    """An exchangeable family with a strength of either sign, and the columns that it reflects under each."""

    family: str
    positive: Flips = (False, False)
    negative: Flips = (True, False)

    def swapped(self) -> "Working":
        return Working(self.family, self.positive[::-1], self.negative[::-1])

    def conditional(self, u: np.ndarray, v: np.ndarray, strength: np.ndarray, inverse: bool = False) -> np.ndarray:
        """P(V <= v | U = u), or the v at which that is the value given."""
        first, second = (np.where(strength < 0, *flips) for flips in zip(self.negative, self.positive, strict=True))
        copula = (_RADIAL | _ONE_SIDED)[self.family](np.clip(np.abs(strength), 1e-3, _STRENGTHS[-1]))
        u, v = (np.clip(np.where(flip, 1 - x, x), _EDGE, 1 - _EDGE) for flip, x in ((first, u), (second, v)))
        with np.errstate(all="ignore"):
            found = (copula._hinv1 if inverse else copula._hfunc1)(u, v)
        return np.clip(np.where(second, 1 - found, found), _EDGE, 1 - _EDGE)

    def drawn(self, u: np.ndarray, span: np.ndarray, strength: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """V within its `span` (2, rows), given U."""
        v, wide = span.mean(0), np.flatnonzero(span[1] > span[0])
        low, high = (self.conditional(u[wide], end[wide], strength[wide]) for end in span)
        v[wide] = self.conditional(u[wide], low + (high - low) * rng.random(len(wide)), strength[wide], inverse=True)
        return np.clip(v, *span)

    def first_drawn(self, spans: np.ndarray, strength: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """U within the rows' `spans` (2 columns, 2 ends, rows), by a few Gibbs sweeps."""
        u = spans[0].mean(0)
        for _ in range(_SWEEPS * bool((spans[0, 1] > spans[0, 0]).any())):
            u = self.swapped().drawn(self.drawn(u, spans[1], strength, rng), spans[0], strength, rng)
        return u


CANDIDATES = [
    *map(Working, _RADIAL),
    *(Working(*one) for one in product(_ONE_SIDED, [(False, False), (True, True)], [(True, False), (False, True)])),
]


class Strength(NamedTuple):
    working: Working
    curve: Curve  # less the reference
    reference: float  # the rows' root mean square, at which they tell about as much of the family as they did


def strength_of(spans: np.ndarray, rows: Rows, active: Sequence[int]) -> Strength:
    """From the `spans` (2 columns, 2 ends, rows) on the copula's scale."""
    some = evenly(spans.shape[-1], _COMPARED_ROWS)

    @cache
    def half(family: str, flips: Flips, whole: bool) -> np.ndarray:
        own = spans if whole else spans[..., some]
        own = np.array([1 - span[::-1] if flip else span for span, flip in zip(own, flips, strict=True)])
        parts = blocks(own.shape[-1], len(_STRENGTHS))
        return np.hstack([_log_densities((_RADIAL | _ONE_SIDED)[family], own[..., part]) for part in parts])

    def model(working: Working, whole: bool) -> Additive:
        table = np.concatenate(
            [half(working.family, working.negative, whole)[::-1], half(working.family, working.positive, whole)]
        )
        own = rows if whole else rows.take(some)
        start = _SPACING * ((table @ own.masses).argmax() - len(_STRENGTHS) + 0.5)
        return Additive(own, [Predictor(start, 1, active)], _interpolated(table, own.masses))

    working = max(CANDIDATES, key=lambda candidate: model(candidate, False).mode()[1])
    [curve] = model(working, len(some) < spans.shape[-1]).curves()
    strengths = curve.mean_at(rows.features)
    reference = float(np.copysign(np.sqrt(np.average(strengths**2, weights=rows.masses)), strengths @ rows.masses))
    return Strength(working, curve.plus(-reference), reference)


def _log_densities(member: Member, spans: np.ndarray) -> np.ndarray:
    """(strengths, rows): the log of the mean density over each row's spans."""
    copula, widths = member(_STRENGTHS[:, None]), spans[:, 1] - spans[:, 0]
    narrow, wide = np.clip(np.where(widths[0] <= widths[1], spans, spans[::-1]), _EDGE, 1 - _EDGE)
    found, points = np.empty((len(_STRENGTHS), spans.shape[-1])), widths.max(0) < _NARROW
    with np.errstate(all="ignore"):
        found[:, points] = np.exp(copula._logpdf(narrow.mean(0)[None, points], wide.mean(0)[None, points]))
        for chosen, nodes in (
            (~points & (widths.min(0) < _NARROW), [(0.0, 2.0)]),
            (widths.min(0) >= _NARROW, list(zip(_NODES, _NODE_WEIGHTS, strict=True))),
        ):
            (start, end), (low, high), total = narrow[:, None, chosen], wide[:, None, chosen], 0.0
            for node, weight in nodes if chosen.any() else ():
                u = start + (end - start) * (node + 1) / 2
                total += weight / 2 * (copula._hfunc1(u, high) - copula._hfunc1(u, low))
            found[:, chosen] = total / (high - low)
    return np.log(_FLOOR + np.maximum(np.nan_to_num(found), 0))


def _interpolated(table: np.ndarray, masses: np.ndarray) -> Likelihood:
    """By the cubic through the four nearest strengths. The information grows with tau as the Gaussian's does."""
    cubics, every = np.linalg.inv(np.vander(np.arange(4.0), increasing=True)), np.arange(table.shape[1])

    def expanded(strengths: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        free = strengths / _SPACING + len(_STRENGTHS) - 0.5
        place = np.clip(free, 0, len(table) - 1)
        start = np.clip(place.astype(int) - 1, 0, len(table) - 4)
        t, (a, b, c, d) = place - start, cubics @ table[start + np.arange(4)[:, None], every]
        slopes = (b + t * (2 * c + 3 * t * d)) / _SPACING * (free == place)
        return a + t * (b + t * (c + t * d)), slopes, (2 * c + 6 * t * d) / _SPACING**2

    def local(predictors: np.ndarray) -> Local:
        values, scores, bends = expanded(predictors[0])
        growth = 1 + 1.5 * np.tanh(predictors[0]) ** 2
        variance, curvature = (masses @ x / (masses @ growth) for x in (scores**2, -bends))
        curvature = np.clip(curvature, variance / 2, 2 * variance) + 1e-6
        return Local(
            masses @ values, scores[None], np.sqrt(growth)[None], np.array([[curvature]]), max(variance / curvature, 1)
        )

    return Likelihood(lambda predictors: float(masses @ expanded(predictors[0])[0]), local)
