"""How a column's location and scale vary, and how its Pareto tails do beyond that.

The rows are moved to average conditions, where they are fitted as any column is. A parametric distribution serves only
to weigh the rows here, so its own shape is no part of the answers.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from jaxcopula._core.arrays import Span, evenly
from jaxcopula._core.checks import ModelWarning, warn
from jaxcopula.data.design import Design
from jaxcopula.data.marginal import Marginal
from jaxcopula.margins.extreme.choice import GEV, Pareto
from jaxcopula.margins.extreme.excesses import FEWEST, usual_count
from jaxcopula.margins.rescaled import Rescaling
from jaxcopula.margins.support import Grid, Limits, Support, are_atoms, checked_limits
from jaxcopula.models.varying.additive import Additive, Curve, Likelihood, Local, Options, Predictor, Rows

# A location always has its line. The sizes of its curve are in units of the scale.
_CURVES = ((0, 45), (0.07, 13), (0.2, 14), (0.6, 14), (2, 9), (6, 5))
_COMPARED_ROWS = 2000  # on which the column and its logarithm are compared
_WORKING_SHAPE = 0.15  # of a Pareto tail, while its scale is regressed
_STEP = 1e-4

LogLikelihood = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]  # of standard values, shapes and flags


class MarginEffects(NamedTuple):
    """The curves of a `Rescaling`, and that map's other fields."""

    location: Curve
    log_scale: Curve
    log_stretches: tuple[Curve, ...]  # the lower side's two, and the upper side's
    fixed: Rescaling

    def at(self, features: np.ndarray) -> Rescaling:
        """For one point: a map for each draw."""
        return self._maps(lambda curve: curve.at(features[None])[:, 0])

    def for_rows(self, features: np.ndarray) -> Rescaling:
        """The posterior mean's map for each row."""
        return self._maps(lambda curve: curve.mean_at(features))

    def _maps(self, values: Callable[[Curve], np.ndarray]) -> Rescaling:
        location, stretches = values(self.location), np.transpose(list(map(values, self.log_stretches)))
        return Rescaling(location, values(self.log_scale), stretches.reshape(-1, 2, 2), 0 * location, *self.fixed[4:])


class Standardised(NamedTuple):
    effects: MarginEffects
    values: np.ndarray  # at average conditions. A rounded one is somewhere in its interval.
    intervals: Span | None  # those, if the column is rounded


def standardised(
    name: str,
    sample: Marginal,
    rows: Rows,
    active: Mapping[str, Sequence[int]],
    tails: Pareto | GEV | None,
    limits: Limits | None,
) -> Standardised:
    """For the `rows` that have a value. `active` has the covariates of the "location", the "scale" and the "tails"."""
    given, grid = sample.column, Support.of(name, sample, limits or (None, None)).grid
    low, high = checked_limits(limits or (0 if given.min() >= 0 else None, None))
    atoms = sample.values[are_atoms(sample, grid)]
    dry = given.min() == 0 and 0 in atoms
    if len(others := atoms[(atoms != 0) | (not dry)]):
        warn(
            f"column {name!r} has a mass at {others[0]:g}, which covariates move like any other value; to keep its "
            f"margin fixed, pass effects={{{name!r}: []}}",
            ModelWarning,
        )
    exact = (sample.flags == 0) & ~(dry & (given == 0))
    ends = [np.clip(given + side * exact * grid.step / 2, low, high) for side in (-1, 1)]
    values = np.where(
        sample.flags == 0,
        ends[0] + (ends[1] - ends[0]) * rows.rng.random(len(given)),
        given + sample.flags * grid.step / 2,
    )

    wet = np.flatnonzero(values > 0 if dry else np.isfinite(values))
    body = _Body(values[wet], sample.flags[wet], rows.take(wet), active, tails)
    logarithmic = dry or (values.min() > 0 and not isinstance(tails, GEV) and body.prefers_logarithms())
    location, log_scale = body.curves(logarithmic)
    centre = float(np.average(location.mean_at(rows.features), weights=rows.masses))
    fixed = Rescaling.identity(1)._replace(
        centre=centre, logarithmic=bool(logarithmic), support=Support(low, high, grid)
    )
    effects = MarginEffects(location, log_scale, (rows.flat(),) * 4, fixed)
    every = np.arange(len(values))
    if isinstance(tails, Pareto) and active["tails"]:
        effects = _with_tails(
            effects, effects.for_rows(rows.features).backward(values, every), sample, rows, active, tails
        )
    maps = effects.for_rows(rows.features)
    first, last = (maps.backward(end, every) for end in ends)
    return Standardised(effects, maps.backward(values, every), None if grid == Grid() else (first, last))


class _Body(NamedTuple):
    values: np.ndarray
    flags: np.ndarray
    rows: Rows
    active: Mapping[str, Sequence[int]]
    tails: Pareto | GEV | None

    def prefers_logarithms(self) -> bool:
        some = evenly(len(self.values), _COMPARED_ROWS)
        part = self._replace(values=self.values[some], flags=self.flags[some], rows=self.rows.take(some))
        masses, fits = part.rows.masses * (part.flags == 0), []
        for logarithmic in (False, True):
            model, _, spread = part._model(logarithmic, 0.3)
            fits.append(model.mode()[1] - masses @ (np.log(spread) + logarithmic * np.log(part.values)))
        return bool(fits[1] > fits[0] + 3)  # where they are alike, effects in the column's own units are plainer

    def curves(self, logarithmic: bool) -> tuple[Curve, Curve]:
        """The location, and the log of the scale over its average."""
        first = self._model(logarithmic, 0.3)[0]
        weights = first.mode()[0]
        model, centre, spread = self._model(logarithmic, float(np.exp(first.predicted(weights)[1].mean())))
        location, log_scale, *_ = model.curves(weights)
        average = np.average(log_scale.mean_at(self.rows.features), weights=self.rows.masses)
        return location.times(spread).plus(centre), log_scale.plus(-average)

    def _model(self, logarithmic: bool, scale: float) -> tuple[Additive, float, float]:
        """For the values less a centre and over a spread, whose residuals have about this `scale`."""
        values = np.log(self.values) if logarithmic else self.values
        low, centre, high = np.quantile(values, [0.1, 0.5, 0.9])
        spread = float((high - low) / 2.5 or values.std())
        options: Options = [(2, size * scale, weight) for size, weight in _CURVES]
        predictors = [Predictor(0, 3, self.active["location"], options), Predictor(0, 2, self.active["scale"])]
        if isinstance(self.tails, GEV):
            sign = -1 if self.tails.minima else 1
            shapes, density = [Predictor(0, 0.25)], lambda z, shapes, flags: _gev(sign * z, shapes, sign * flags)
        else:
            shapes, density = [Predictor(0, 0.7), Predictor(0, 0.4)], _sinh_arcsinh
        likelihood = _location_and_scale((values - centre) / spread, self.flags, self.rows.masses, density)
        return Additive(self.rows, predictors + shapes, likelihood), float(centre), spread


def _location_and_scale(
    values: np.ndarray, flags: np.ndarray, masses: np.ndarray, density: LogLikelihood
) -> Likelihood:
    def by_row(predictors: np.ndarray) -> np.ndarray:
        location, log_scale = predictors[:2]
        with np.errstate(all="ignore"):
            found = density((values - location) * np.exp(-log_scale), predictors[2:], flags) - log_scale * (flags == 0)
        return np.nan_to_num(found, nan=-1e12, neginf=-1e12, posinf=-1e12)

    def local(predictors: np.ndarray) -> Local:
        units, here = np.ones(predictors.shape), by_row(predictors)
        units[0] = np.exp(-predictors[1])
        steps = _STEP * np.eye(len(predictors))[:, :, None] / units
        standard = np.clip([(by_row(predictors + step) - here) / _STEP for step in steps], -1e3, 1e3)
        return Local(masses @ here, standard * units, units, (standard * masses) @ standard.T / masses.sum())

    return Likelihood(lambda predictors: float(masses @ by_row(predictors)), local)


def _sinh_arcsinh(z: np.ndarray, shapes: np.ndarray, flags: np.ndarray) -> np.ndarray:
    """Jones and Pewsey's (2009) transformation of the logistic distribution, to any skewness and tail weight."""
    skew, power = shapes[0], np.exp(shapes[1])
    angle = power * np.arcsinh(z) - skew
    w = 1.8 * (np.sinh(angle) + np.sinh(skew)) / np.cosh(skew) / power
    below = special.log_expit(w)
    exact = 2 * below - w + np.log(np.cosh(angle) / np.cosh(skew) / np.sqrt(1 + z**2))
    return np.where(flags == 0, exact, below - w * (flags > 0))


def _gev(z: np.ndarray, shapes: np.ndarray, flags: np.ndarray) -> np.ndarray:
    shape = np.where(np.abs(shapes[0]) < 1e-7, 1e-7, shapes[0])
    reduced = np.log1p(np.maximum(shape * z, -1 + 1e-12)) / shape
    hazard = np.exp(-reduced)
    return np.select([flags == 0, flags < 0], [-(1 + shape) * reduced - hazard, -hazard], np.log(-np.expm1(-hazard)))


def _with_tails(
    effects: MarginEffects,
    values: np.ndarray,
    sample: Marginal,
    rows: Rows,
    active: Mapping[str, Sequence[int]],
    tails: Pareto,
) -> MarginEffects:
    """On each side, a quantile regression for where the tail begins, and a Pareto regression for its scale."""
    fixed, stretches, reaches = effects.fixed, list(effects.log_stretches), [0.0, 0.0]
    share = usual_count(round(sample.total)) / sample.total
    offsets = (np.log(np.maximum(values, 1e-300)) if fixed.logarithmic else values) - fixed.centre
    for side, (sign, wanted) in enumerate(((-1, tails.lower), (1, tails.upper))):
        distances = sign * offsets
        reach = float(np.quantile(distances, 1 - share, weights=rows.masses, method="inverted_cdf"))
        beyond = distances > reach
        if (
            wanted is False
            or not 0 < reach < 100 * np.abs(offsets).std()
            or values[beyond].std() == 0
            or beyond.sum() < 3 * FEWEST
        ):
            continue
        if (sample.flags[beyond] != 0).mean() > 0.2 or fixed.logarithmic and sign < 0 and values.min() == 0:
            continue
        inner = _threshold_curve(np.log(np.maximum(distances / reach, 0.01)), share, rows, active["tails"])
        excesses = distances - reach * np.exp(inner.mean_at(rows.features))
        own = np.flatnonzero(excesses > 0)
        outer = _scale_curve(excesses[own], sample.flags[own] == 0, rows.take(own), active["tails"])
        stretches[2 * side : 2 * side + 2], reaches[side] = (inner, outer), reach
    return effects._replace(log_stretches=tuple(stretches), fixed=fixed._replace(reaches=(reaches[0], reaches[1])))


def _threshold_curve(logs: np.ndarray, share: float, rows: Rows, active: Sequence[int]) -> Curve:
    """Of the quantile that this `share` of the `logs` exceed. Their density there sets the loss's true curvature."""
    masses, ones = rows.masses, np.ones((1, len(logs)))
    steepness = share / np.ptp(np.quantile(logs, [1 - 1.5 * share, 1 - 0.5 * share])) / (share * (1 - share))

    def value(predictors: np.ndarray) -> float:
        gaps = logs - predictors[0]
        return float(-steepness * masses @ (gaps * ((gaps > 0) - share)))

    def local(predictors: np.ndarray) -> Local:
        scores = steepness * ((logs > predictors) - share)
        return Local(value(predictors), scores, ones, np.array([[steepness**2 * share * (1 - share)]]))

    return _centred(Additive(rows, [Predictor(0, 1, active)], Likelihood(value, local)).curves()[0], rows)


def _scale_curve(excesses: np.ndarray, exact: np.ndarray, rows: Rows, active: Sequence[int]) -> Curve:
    masses, shape, excesses = rows.masses, _WORKING_SHAPE, excesses / np.median(excesses)

    def value(predictors: np.ndarray) -> float:
        reduced = np.log1p(shape * excesses * np.exp(-predictors[0])) / shape
        return float(-masses @ (reduced + exact * (predictors[0] + shape * reduced)))

    def local(predictors: np.ndarray) -> Local:
        scales = np.exp(predictors)
        slopes = (1 + shape * exact) * excesses / (scales + shape * excesses)
        curvature = np.average((slopes * scales / (scales + shape * excesses))[0], weights=masses)
        dispersion = np.average((slopes[0] - exact) ** 2, weights=masses) / curvature
        return Local(value(predictors), slopes - exact, np.ones_like(scales), np.array([[curvature]]), dispersion)

    return _centred(Additive(rows, [Predictor(0, 2, active)], Likelihood(value, local)).curves()[0], rows)


def _centred(curve: Curve, rows: Rows) -> Curve:
    return curve.plus(-np.average(curve.mean_at(rows.features), weights=rows.masses))


def rate_curve(rows: Rows, exposures: np.ndarray, features: np.ndarray, active: Sequence[int]) -> Curve:
    """The log of the rows' rate over its mean: a Poisson process that was watched for `exposures` at `features`."""
    count, blank = len(rows.features), np.full(len(features), -1)
    both = rows._replace(
        features=np.concatenate([rows.features, features]),
        design=Design(),
        noise_places=np.append(rows.noise_places, blank),
    )
    seen, expected = (
        np.append(np.ones(count), 0 * exposures),
        np.append(np.zeros(count), count * exposures / exposures.sum()),
    )

    def value(predictors: np.ndarray) -> float:
        return float(seen @ predictors[0] - expected @ np.exp(predictors[0]))

    def local(predictors: np.ndarray) -> Local:
        means = expected * np.exp(predictors)
        return Local(value(predictors), seen - means, np.sqrt(means), np.ones((1, 1)))

    return Additive(both, [Predictor(0, 1, active)], Likelihood(value, local)).curves()[0]
