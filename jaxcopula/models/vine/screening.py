"""Which of a tree's pairs show any dependence, and how well their strength is known."""

from functools import cached_property

import numpy as np
from numpy.polynomial import legendre
from scipy import special

from jaxcopula.data.design import Design
from jaxcopula.data.effective import correlation_score, serial_effect, weights_effect

FALSE_DISCOVERIES = 0.2  # a pair that is fitted in vain costs little, since the prior shrinks it
NOTABLE, NOTABLE_LEVEL = 0.25, 0.05  # such a correlation need only pass its own test, however many pairs there are
_DEGREE = 4
_MOST_IMPUTED = 0.9
# Score tests by the degrees of their two polynomials, each with its share of the level.
_MONOTONE, _FUNNELS, _BOTH_TAILS = [(0, 0)], [(0, 1), (1, 0)], [(1, 1)]
_TESTS = [(_MONOTONE, 0.6), (_FUNNELS, 0.15), (_BOTH_TAILS, 0.15), (list(np.ndindex(_DEGREE, _DEGREE))[1:], 0.1)]


class Evidence:
    """That of one pair's `points` (2, sets, rows), of which only the rows that are `present` count."""

    def __init__(self, points: np.ndarray, present: np.ndarray, design: Design) -> None:
        self.present, self.design = present, design.take(present)
        self.sets = points[..., present]
        self.points, self._masses = self.sets[:, 0], self.design.masses(int(present.sum()))
        self._normals = self._normal(self.points)
        self._columns = special.ndtr(self._normals)  # the points, held off the edges

    @cached_property
    def correlation(self) -> float:
        """Of the normal scores."""
        covariance = np.cov(self._normals, aweights=self._masses)
        return float(covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1]))

    @cached_property
    def rho(self) -> float:
        """Spearman's."""
        covariance = np.cov(self.points, aweights=self._masses)
        return float(covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1]))

    @cached_property
    def error(self) -> float:
        """The standard error of that, were the points exact."""
        return float(
            np.sqrt(
                np.average(self._score**2, weights=self._masses) / self._effective_size(self._score[None])[0] + 1e-20
            )
        )

    @cached_property
    def influence(self) -> np.ndarray:
        """That of each row of the table on the correlation."""
        influence = np.zeros(len(self.present))
        influence[self.present] = self._score
        return influence

    @cached_property
    def p_value(self) -> float:
        """Of independence."""
        first, second = map(self._polynomials, self.points, self._normals)
        sizes = np.empty((_DEGREE, _DEGREE))
        for degree, polynomial in enumerate(first):
            products = polynomial * second
            sizes[degree] = np.average(products, 1, self._masses) * np.sqrt(self._effective_size(products))
        return min(
            special.chdtrc(len(terms), sum(sizes[term] ** 2 for term in terms)) / share for terms, share in _TESTS
        )

    def inflation(self, varied: np.ndarray, rows: np.ndarray) -> float:
        """What the variance of the pair's strength is multiplied by, since its points are themselves estimates.

        `varied` (2, draws, k) are the points of the table's `rows` under some draws of the earlier trees.
        """
        other = self._score_of(self._normal(self.sets[:, -1]))
        imputed = min(np.mean((self._score - other) ** 2) / (2 * np.mean(self._score**2) + 1e-300), _MOST_IMPUTED)
        return float(1 / (1 - imputed) + imputed + self._inherited(varied[..., self.present[rows]]) / self.error**2)

    def _inherited(self, varied: np.ndarray) -> float:
        """The variance of the correlation over the draws, less the part that is due to trying only some rows."""
        tried = varied.shape[2]
        if tried < 2:
            return 0.0
        scores = self._normal(varied)
        scores -= scores.mean(2, keepdims=True)
        x, y = scores / np.maximum(scores.std(2, keepdims=True), 1e-100)
        terms = x * y - self.correlation * (x**2 + y**2) / 2
        noise = (terms - terms.mean(0)).var(1).mean() * (1 / tried - 1 / len(self._masses))
        return max(float(terms.mean(1).var(ddof=1) - noise), 0)

    @cached_property
    def _score(self) -> np.ndarray:
        return self._score_of(self._normals)

    def _score_of(self, scores: np.ndarray) -> np.ndarray:
        x, y = scores
        return correlation_score(x, y, self._masses)

    def _normal(self, points: np.ndarray) -> np.ndarray:
        reach = 0.5 / len(self._masses)
        return special.ndtri(np.clip(points, reach, 1 - reach))

    def _polynomials(self, u: np.ndarray, scores: np.ndarray) -> np.ndarray:
        """Orthonormal under the rows' weights. The first is the normal score."""
        raw, roots = legendre.legvander(2 * u - 1, _DEGREE), np.sqrt(self._masses / self._masses.sum())
        raw[:, 1] = scores
        return np.linalg.qr(raw * roots[:, None])[0].T[1:] / roots

    def _effective_size(self, series: np.ndarray) -> np.ndarray:
        """For the mean of each."""
        weighted = len(self._masses) / weights_effect(series, self.design)
        return weighted / serial_effect(series, self.design, self._columns)


def dependent(tree: list[Evidence], found: int, pairs: int) -> list[bool]:
    """By Benjamini and Hochberg's rule over all of a vine's `pairs`, of which earlier trees have `found` so many."""
    p_values = np.sort([one.p_value for one in tree])
    passed = p_values[p_values <= FALSE_DISCOVERIES * (found + 1 + np.arange(len(tree))) / pairs]
    level = passed.max(initial=0)
    return [one.p_value <= max(level, NOTABLE_LEVEL * (abs(one.correlation) > NOTABLE)) for one in tree]
