"""Bayesian additive regression for any likelihood with a few linear predictors.

Each covariate's weights are normal, with sizes that are one of a few options, the first of which may be no effect at
all. The likelihood is replaced by its normal approximation, in which the options and the weights can be drawn exactly.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from jaxcopula._core.arrays import evenly
from jaxcopula.data.covariates import BEYOND, CURVE, LINE, Covariate, feature_places, features_at
from jaxcopula.data.design import Design
from jaxcopula.data.effective import serial_effect, weights_effect

Options = Sequence[tuple[float, float, float]]  # the standard deviations of a line and of a curve, and a prior weight

# For the logarithm of a scale, or atanh of Kendall's tau, over one standard deviation of a covariate.
SHRUNK: Options = ((0, 0, 50), (0.1, 0, 8), (0.3, 0, 8), (0.15, 0.07, 12), (0.25, 0.17, 14), (0.35, 0.45, 8))
COUPLED_ROWS = 2000  # whose scores tie the draws of separate regressions together
_MOST_STEPS, _SETTLED = 40, 0.02  # of the log posterior
_PILOT_DRAWS, _SWEEPS = 60, 4  # the second for each term


class Local(NamedTuple):
    """The rows' log likelihood near some predictors. Row i's information is `information` times its `units` squared."""

    value: float
    scores: np.ndarray  # (predictors, rows)
    units: np.ndarray  # (predictors, rows)
    information: np.ndarray  # (predictors, predictors)
    dispersion: float = 1.0  # by which the scores vary more than the information says


class Likelihood(NamedTuple):
    """Each function takes the predictors, (predictors, rows)."""

    value: Callable[[np.ndarray], float]
    local: Callable[[np.ndarray], Local]


class Predictor(NamedTuple):
    """A constant with a normal prior, and a term for each covariate whose place is `active`."""

    mean: float
    sd: float
    active: Sequence[int] = ()
    options: Options = SHRUNK


class Curve(NamedTuple):
    """Draws of one predictor: the `level` plus the `weights` of all the covariates' features."""

    level: np.ndarray  # (draws,)
    weights: np.ndarray  # (draws, features)
    chances: np.ndarray  # (covariates,) that each has an effect, or NaN where it was given none
    log_bayes_factor: float = 0.0  # of any effect against none

    def at(self, features: np.ndarray) -> np.ndarray:
        """(draws, points)."""
        return self.level[:, None] + self.weights @ features.T

    def mean_at(self, features: np.ndarray) -> np.ndarray:
        return self.level.mean() + features @ self.weights.mean(0)

    def plus(self, constant: float) -> "Curve":
        return self._replace(level=self.level + constant)

    def times(self, factor: float) -> "Curve":
        return self._replace(level=self.level * factor, weights=self.weights * factor)


class Rows(NamedTuple):
    """What all the regressions of a fit share."""

    covariates: Sequence[Covariate]
    features: np.ndarray  # (rows, features)
    design: Design
    noise: np.ndarray  # (draws, COUPLED_ROWS) standard normals, each column of which belongs to one row
    noise_places: np.ndarray  # (rows,) its column, or -1
    rng: np.random.Generator

    @classmethod
    def of(cls, covariates: Sequence[Covariate], design: Design, draws: int, rng: np.random.Generator) -> "Rows":
        count = len(covariates[0].values)
        places, coupled = np.full(count, -1), evenly(count, COUPLED_ROWS)
        places[coupled] = np.arange(len(coupled))
        features = features_at(covariates, [one.values for one in covariates])
        return cls(covariates, features, design, rng.standard_normal((draws, len(coupled))), places, rng)

    def take(self, rows: np.ndarray) -> "Rows":
        design = self.design.take(rows)
        return self._replace(features=self.features[rows], design=design, noise_places=self.noise_places[rows])

    @property
    def masses(self) -> np.ndarray:
        return self.design.masses(len(self.features))

    def flat(self) -> Curve:
        """That of a predictor which nothing acts on."""
        draws = len(self.noise)
        return Curve(np.zeros(draws), np.zeros((draws, self.features.shape[1])), np.full(len(self.covariates), np.nan))


class _Term(NamedTuple):
    predictor: int
    covariate: int
    places: np.ndarray  # among all the weights
    sds: np.ndarray  # (options, places)
    log_priors: np.ndarray


class Additive:
    """The weights are each predictor's constant, less its prior mean, and then those of its terms."""

    def __init__(self, rows: Rows, predictors: Sequence[Predictor], likelihood: Likelihood) -> None:
        self.rows, self.predictors, self.likelihood = rows, predictors, likelihood
        self.terms: list[_Term] = []
        self.blocks, self.columns, start = [], [], 0
        for index, predictor in enumerate(predictors):
            (lines, curves, priors), columns = np.transpose(predictor.options), [np.empty(0, int)]
            for place in predictor.active:
                roles = rows.covariates[place].roles
                sds = np.where(roles[roles != BEYOND] == LINE, lines[:, None], curves[:, None])
                own = start + 1 + sum(map(len, columns)) + np.arange(sds.shape[1])
                self.terms.append(_Term(index, place, own, sds, np.log(priors / priors.sum())))
                columns.append(feature_places(rows.covariates)[place][roles != BEYOND])
            self.columns.append(np.concatenate(columns))
            self.blocks.append(slice(start, start := start + 1 + len(self.columns[-1])))
        self.size, ones = start, np.ones((len(rows.features), 1))
        self.designs = [np.hstack([ones, rows.features[:, columns]]) for columns in self.columns]

    def predicted(self, weights: np.ndarray) -> np.ndarray:
        parts = zip(self.predictors, self.designs, self.blocks, strict=True)
        return np.array([one.mean + design @ weights[block] for one, design, block in parts])

    def mode(self, sds: np.ndarray | None = None, start: np.ndarray | None = None) -> tuple[np.ndarray, float]:
        """By Fisher scoring, with its log posterior. By default each term has its last option but one."""
        sds = self._sds([-2] * len(self.terms)) if sds is None else sds
        whitened = np.zeros(self.size) if start is None else start / np.where(sds > 0, sds, np.inf)

        def log_posterior(whitened: np.ndarray) -> float:
            return self.likelihood.value(self.predicted(sds * whitened)) - whitened @ whitened / 2

        value = log_posterior(whitened)
        for _ in range(_MOST_STEPS):
            gradient, information = self._expanded(self.likelihood.local(self.predicted(sds * whitened)))
            step = np.linalg.solve(information * np.outer(sds, sds) + np.eye(self.size), sds * gradient - whitened)
            tries = ((log_posterior(trial := whitened + step / 2**halvings), trial) for halvings in range(10))
            before, (value, whitened) = value, next((one for one in tries if one[0] > value), (value, whitened))
            if value - before < _SETTLED:
                break
        return sds * whitened, value

    def curves(self, start: np.ndarray | None = None) -> list[Curve]:
        """Each has the same mean over the rows under every draw, since the residuals' fit has that uncertainty."""
        weights = self.mode(start=start)[0]
        pilot = self._options(*self._normal(weights)[:2], weights, _PILOT_DRAWS)
        weights = self.mode(np.sqrt(np.mean([self._sds(one) ** 2 for one in pilot], axis=0)), weights)[0]
        shift, information, local = self._normal(weights)
        options = self._options(shift, information, weights, len(self.rows.noise))
        draws = self._weights(shift, information, options, local)
        log_bayes_factor = self._log_bayes_factor(shift, information, options)
        return [
            self._curve(index, draws, options, information, local, log_bayes_factor)
            for index in range(len(self.blocks))
        ]

    def _sds(self, options: Sequence[int] | np.ndarray) -> np.ndarray:
        sds = np.empty(self.size)
        sds[[block.start for block in self.blocks]] = [one.sd for one in self.predictors]
        for term, option in zip(self.terms, options, strict=True):
            sds[term.places] = term.sds[option]
        return sds

    def _expanded(self, local: Local) -> tuple[np.ndarray, np.ndarray]:
        """The gradient and the information in the weights."""
        masses, sizes = self.rows.masses, [design.shape[1] for design in self.designs]
        gradient = [(masses * scores) @ design for scores, design in zip(local.scores, self.designs, strict=True)]
        scaled = np.hstack(
            [x * (np.sqrt(masses) * unit)[:, None] for x, unit in zip(self.designs, local.units, strict=True)]
        )
        return np.concatenate(gradient), scaled.T @ scaled * local.information.repeat(sizes, 0).repeat(sizes, 1)

    def _normal(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray, Local]:
        """b and H of the log likelihood b w - w H w / 2, at the effective sample size."""
        local, design = self.likelihood.local(self.predicted(weights)), self.rows.design
        gradient, information = self._expanded(local)
        scores = (local.scores / np.maximum(local.units, 1e-100))[sorted({term.predictor for term in self.terms})]
        columns = (scores.argsort(1).argsort(1) + 0.5) / scores.shape[1] if design.times is not None else scores
        effect = local.dispersion * np.mean(weights_effect(scores, design) * serial_effect(scores, design, columns))
        return (gradient + information @ weights) / effect, information / effect, local

    def _options(self, shift: np.ndarray, information: np.ndarray, start: np.ndarray, count: int) -> np.ndarray:
        """(count, terms), from so many Gibbs chains side by side. A term's weights are integrated out of its step."""
        rng, constants = self.rows.rng, [block.start for block in self.blocks]
        if not len(free := np.setdiff1d(np.arange(self.size), constants)):
            return np.empty((count, 0), int)
        # So are the constants, once and for all.
        own = information[np.ix_(constants, constants)] + np.diag([one.sd**-2 for one in self.predictors])
        through = np.linalg.solve(own, information[constants]).T
        shift, information = shift - through @ shift[constants], information - through @ information[constants]
        weights, options = np.zeros((count, self.size)), np.empty((count, len(self.terms)), int)
        weights[:, free], factors = start[free], []
        for term in self.terms:
            block = information[np.ix_(term.places, term.places)] * term.sds[:, :, None] * term.sds[:, None]
            roots = np.linalg.cholesky(block + np.eye(len(term.places)))
            log_determinants = np.log(np.diagonal(roots, axis1=1, axis2=2)).sum(1)
            factors.append((np.linalg.inv(roots) * term.sds[:, None], term.log_priors - log_determinants))
        for _ in range(1 + _SWEEPS * min(len(self.terms) - 1, 5)):
            for place, (term, (factor, log_priors)) in enumerate(zip(self.terms, factors, strict=True)):
                weights[:, term.places] = 0
                whitened = (shift[term.places] - weights @ information[:, term.places]) @ factor.swapaxes(1, 2)
                logs = log_priors[:, None] + (whitened**2).sum(-1) / 2
                options[:, place] = chosen = (logs + rng.gumbel(size=logs.shape)).argmax(0)
                drawn = (whitened + rng.standard_normal(whitened.shape[1:])) @ factor
                weights[:, term.places] = drawn[chosen, np.arange(count)]
        return options

    def _weights(self, shift: np.ndarray, information: np.ndarray, options: np.ndarray, local: Local) -> np.ndarray:
        """The rows' noise is their scores times multipliers that all the regressions share, so these err together."""
        rows, coupled = self.rows, self.rows.noise_places >= 0
        scores = np.hstack([x[coupled] * s[coupled, None] for x, s in zip(self.designs, local.scores, strict=True)])
        left, sizes, right = np.linalg.svd(scores, full_matrices=False)
        left, right = left[:, (seen := sizes > 1e-8 * sizes[0])], right[seen]
        spare = rows.rng.standard_normal((len(options), self.size))
        normals = rows.noise[:, rows.noise_places[coupled]] @ left @ right + spare - spare @ right.T @ right
        sizes, directions = np.linalg.eigh(information)
        perturbed = shift + normals @ (directions * np.sqrt(np.maximum(sizes, 0))) @ directions.T
        draws, (kinds, which) = np.empty_like(perturbed), np.unique(options, axis=0, return_inverse=True)
        for place, kind in enumerate(kinds):
            sds, own = self._sds(kind), which.ravel() == place
            targets = sds * perturbed[own] + rows.rng.standard_normal((own.sum(), self.size))
            draws[own] = sds * np.linalg.solve(information * np.outer(sds, sds) + np.eye(self.size), targets.T).T
        return draws

    def _log_bayes_factor(self, shift: np.ndarray, information: np.ndarray, options: np.ndarray) -> float:
        """Summed over the options that were drawn, and all those with a single effect. For one term it is exact."""

        def log_joint(kind: Sequence[int]) -> float:
            sds = self._sds(kind)
            root = np.linalg.cholesky(information * np.outer(sds, sds) + np.eye(self.size))
            whitened = linalg.solve_triangular(root, sds * shift, lower=True)
            log_prior = sum(term.log_priors[option] for term, option in zip(self.terms, kind, strict=True))
            return float(whitened @ whitened / 2 - np.log(np.diag(root)).sum() + log_prior)

        if len(self.predictors) > 1:
            return np.nan
        none, single = (0,) * len(self.terms), np.eye(len(self.terms), dtype=int)
        kinds = {tuple(row) for row in np.concatenate([options, *(single * k for k in range(len(SHRUNK)))]).tolist()}
        log_odds = special.logsumexp([log_joint(kind) for kind in kinds - {none}]) - log_joint(none)
        return float(log_odds + special.logit(np.exp(sum(term.log_priors[0] for term in self.terms))))

    def _curve(
        self, index: int, draws: np.ndarray, options: np.ndarray, information: np.ndarray, local: Local, evidence: float
    ) -> Curve:
        """Beyond a covariate's range its slope may change, by what the rows leave open and as its curve bends."""
        rows, block, curve = self.rows, self.blocks[index], self.rows.flat()
        curve.weights[:, self.columns[index]] = draws[:, block][:, 1:]
        for place, term in enumerate(self.terms):
            if term.predictor == index:
                curve.chances[term.covariate] = term.sds[options[:, place]].any(1).mean()
                roles, own = rows.covariates[term.covariate].roles, feature_places(rows.covariates)[term.covariate]
                bends = (
                    rows.features[evenly(len(rows.features), 200)][:, own[roles == CURVE]]
                    @ curve.weights[:, own[roles == CURVE]].T
                )
                open_slope = 1 / (information[term.places[0], term.places[0]] + term.sds[:, 0].max() ** -2)
                slopes = rows.rng.standard_normal((len(draws), (roles == BEYOND).sum()))
                curve.weights[:, own[roles == BEYOND]] = np.sqrt(open_slope + bends.var(0))[:, None] * slopes
        centre = np.average(rows.features, axis=0, weights=rows.masses * local.units[index] ** 2)
        moved = curve.weights @ centre
        level = self.predictors[index].mean + draws[:, block.start].mean() + moved.mean() - moved
        return curve._replace(level=level, log_bayes_factor=evidence)
