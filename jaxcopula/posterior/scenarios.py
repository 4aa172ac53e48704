"""A fit under other conditions: at some values of its covariates, along a path of them, or with a margin shifted."""

import math
import numbers
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from jaxcopula._core.arrays import read_only
from jaxcopula._core.checks import gathering_warnings, warn
from jaxcopula._core.names import listed, locate
from jaxcopula._core.progress import no_other_bars, progress_bar
from jaxcopula._core.seeds import generator
from jaxcopula.data.dataset import Dataset
from jaxcopula.margins.extreme.choice import shape_quantiles
from jaxcopula.margins.extreme.distributions import Tail
from jaxcopula.margins.rescaled import FIRST, Rescaling
from jaxcopula.margins.support import Support
from jaxcopula.models import varied
from jaxcopula.models.record import Moved, Record
from jaxcopula.posterior.answers import events, questions, selection
from jaxcopula.posterior.answers.answer import Answer
from jaxcopula.posterior.answers.events import Scenario, Thresholds
from jaxcopula.posterior.answers.questions import Sides

_STREAM = 97


def points_of(fit: Record, values: Mapping[str, Any]) -> list[np.ndarray]:
    """Every covariate's values, broadcast together."""
    covariates = varied.regression_of(fit).covariates
    names = [one.name for one in covariates]
    given = {locate(name, names, "covariate"): value for name, value in values.items()}
    if lacking := [name for place, name in enumerate(names) if place not in given]:
        raise ValueError(f"give a value for every covariate; {listed(lacking)} has none")
    read = [one.read(given[place]) for place, one in enumerate(covariates)]
    if max(map(np.ndim, read)) > 1 or len({x.shape for x in read} - {()}) > 1 or not all(map(np.size, read)):
        raise ValueError(
            f"covariates must be single values, or flat arrays of one length, not {[x.shape for x in read]}"
        )
    return list(np.broadcast_arrays(*read))


def at_one(fit: Record, values: Mapping[str, Any]) -> Record:
    if (point := points_of(fit, values))[0].ndim:
        raise ValueError("give one value for each covariate here, not an array")
    return at_point(fit, np.array(point))


def last_row(fit: Record) -> dict[str, Any]:
    """The covariates of the latest event, or else of the last row."""
    events, covariates = fit.context.events, varied.regression_of(fit).covariates
    place = -1 if events is None else min(int(events.times.argmax()), len(covariates[0].values) - 1)
    return {one.name: one.spelled(one.values[place]) if one.levels else one.values[place] for one in covariates}


def at_point(fit: Record, point: np.ndarray) -> Record:
    regression = varied.regression_of(fit)
    dependent, maps, rates = varied.at_point(regression, point)
    where = ", ".join(
        f"{one.name} = {one.spelled(value)}" for one, value in zip(regression.covariates, point, strict=True)
    )
    moved = Moved(regression.base, maps, f"At {where}", at_covariates=True)
    if rates is not None:
        rates = rates * selection.rate_factors(fit, 0)
    return _moved(fit, dependent, moved, rates)


def shifted(fit: Record, shifts: Mapping[str, Any] | None = None, /, **by_name: Any) -> Any:  # a fit of the same class
    """The same fit with some columns moved, as for a rise of the sea. Their dependence stays as it is.

    Parameters
    ----------
    shifts, **by_name : by column, a number to add; or a SciPy distribution of that number, if it is uncertain

    Returns
    -------
    A fit of the same kind.

    Examples
    --------
    >>> post = jc.fit(np.random.default_rng(0).gumbel(size=(60, 2)), tails="gev")
    >>> round(post.shifted(y=0.5).return_level(100, "y").estimate - post.return_level(100, "y").estimate, 6)
    0.5
    """
    asked, count = questions.by_axis(dict(shifts or {}) | by_name, fit.names, "shifted"), fit.copula_draws.count
    moved = fit.context.moved or Moved(fit, (Rescaling.identity(count),) * len(fit.margins), "", at_covariates=False)
    maps, labels = list(moved.maps), [moved.label]
    for axis, shift in asked.items():
        levels = (generator(fit.settings.own_seed, _STREAM, axis, len(moved.label)).permutation(count) + 0.5) / count
        sound = (
            isinstance(shift, numbers.Real) and math.isfinite(shift) or hasattr(shift, "ppf") or hasattr(shift, "icdf")
        )
        if not sound:
            raise ValueError(f"a shift is a number, or a distribution such as stats.norm(0.5, 0.1); not {shift!r}")
        offsets = shape_quantiles(shift, levels)
        maps[axis] = maps[axis]._replace(offset=maps[axis].offset + offsets)
        labels.append(f"{fit.names[axis]!r} shifted by {'about ' * bool(np.ptp(offsets))}{np.median(offsets):.4g}")
    return _moved(fit, fit, moved._replace(maps=tuple(maps), label="; ".join(filter(None, labels))), fit.context.rates)


def _moved(fit: Record, dependent: Record, moved: Moved, rates: np.ndarray | None) -> Record:
    """Of the `fit`'s class, with the copula of `dependent`. Its rows and tails are the base's, moved, to be shown."""
    typical, base = [one.typical for one in moved.maps], moved.base
    tails = tuple(filter(None, (_moved_tail(tail, moved.maps[tail.axis]) for tail in base.tails)))
    rows = base.dataset and _moved_rows(base.dataset, typical)
    context = replace(fit.context, moved=moved, regression=None, rates=rates)
    found = varied.assembled(fit, dependent, rows, tails, context)
    if context.events is None or fit.settings.per_year is None:
        return found
    share, rate = context.share, fit.settings.per_year / context.share
    if rates is not None:
        rate, rates = rate * rates.mean(), rates / rates.mean()
    if (storms := selection.storms_of(fit)) is not None:
        # A storm is still whatever passes a threshold, and a shift takes its threshold along.
        before = fit.context.moved.maps if fit.context.moved else [Rescaling.identity(1)] * len(typical)
        shifts = {
            name: float(now.offset[0] - np.median(then.offset))
            for name, now, then in zip(fit.names, typical, before, strict=True)
        }
        context = replace(context, events=storms.shifted(shifts))
        if fit.context.regression is not None:
            thresholds = {axis: np.full((1, 1), storms.thresholds[name]) for axis, name in enumerate(fit.names)}
            either = Scenario("or", dict.fromkeys(thresholds, True))
            share = float(
                np.clip(either.chances(found.copula_draws, found.margins, thresholds, {}).mean(), 1e-4, 0.999)
            )
    settings = found.settings._replace(per_year=float(rate * share))
    return replace(cast(Any, found), settings=settings, context=replace(context, share=share, rates=rates))


def _moved_rows(rows: Dataset, maps: list[Rescaling]) -> Dataset:
    values = np.column_stack([own.applied(column) for own, column in zip(maps, rows.with_partial.T, strict=True)])
    partial, design = None if rows.partial is None else read_only(values[len(rows) :]), rows.design
    if design.truncated is not None:
        design = replace(design, truncated=design.truncated + np.array([own.offset[0] for own in maps]))
    return replace(rows, values=read_only(values[: len(rows)]), partial=partial, design=design)


def _moved_tail(tail: Tail, maps: Rescaling) -> Tail | None:
    """A map between logarithms leaves a tail that is no longer of its kind. A threshold moves by the typical map."""
    if maps.logarithmic:
        return None
    every, typical = np.arange(len(tail.shape)), maps.typical
    slope = np.exp(maps.log_scale + maps.log_stretches[:, int(tail.sign > 0), 1])
    location = (
        maps.applied(tail.location, every, False) if tail.law == "gev" else typical.applied(tail.location, FIRST, False)
    )
    low, high, *atoms = typical.applied(
        np.array([tail.support.low, tail.support.high, *tail.support.atoms]), rounded=False
    ).tolist()
    return replace(tail, location=location, scale=tail.scale * slope, support=Support(low, high, atoms=tuple(atoms)))


def design_life(
    fit: Record,
    thresholds: Thresholds | float,
    path: Mapping[str, Any] | None = None,
    how: str = "and",
    *,
    years: float | None = None,
    shifts: Mapping[str, ArrayLike] | None = None,
    side: Sides = "upper",
    level: float = 0.9,
) -> Answer:
    """The risk over a design life: the chance of at least one exceedance while the conditions change.

    Parameters
    ----------
    thresholds, how, side, level : as for `exceedance`
    path : for a fit with covariates, each one's values in turn, such as {"year": range(2025, 2075)}, or a single value
    years : how long the life is. By default each step of the path is a year.
    shifts : by column, what is added to it at each step, as by `shifted`

    Returns
    -------
    An `Answer`, whose estimate is the posterior median.

    Examples
    --------
    >>> post = jc.fit(np.random.default_rng(0).gumbel(size=(60, 2)), tails="gev")
    >>> rising = post.design_life({"y": 5}, shifts={"y": np.linspace(0, 1, 50)})
    >>> post.design_life({"y": 5}, years=50).estimate < rising.estimate
    True
    """
    asked = {fit.names[0]: thresholds} if isinstance(thresholds, numbers.Real) and len(fit.names) == 1 else thresholds
    points = [] if path is None and fit.context.regression is None else points_of(fit, path or {})
    offsets = {name: questions.checked_numbers(x) for name, x in (shifts or {}).items()}
    if len(lengths := {x.shape for x in (*points, *offsets.values())} - {()}) > 1 or any(len(x) > 1 for x in lengths):
        raise ValueError(f"the path and the shifts must be flat and of one length, not of shapes {sorted(lengths)}")
    if not lengths and years is None:
        raise ValueError("give the design life, as years= or as a path with a step for each year")
    [steps] = lengths.pop() if lengths else (1,)
    if not isinstance(life := steps if years is None else years, numbers.Real) or not 0 < float(life) < math.inf:
        raise ValueError(f"years must be a positive number, not {years!r}")

    def log_survival(step: int) -> np.ndarray:
        then = at_point(fit, np.array([x.flat[step % x.size] for x in points])) if points else fit
        then = shifted(then, {name: x.flat[step % x.size] for name, x in offsets.items()}) if offsets else then
        chances = events.exceedance(then, cast(Thresholds, asked), how, side=side).draws
        rows = questions.rate_of(then, None) * float(life) / steps * selection.rate_factors(then, chances.ndim - 1)
        with np.errstate(divide="ignore"):  # events come as a Poisson process, and other rows in a fixed number
            return -rows * chances if then.context.rates is not None else rows * np.log1p(-chances)

    total = _summed(log_survival, steps)
    return Answer.from_draws(0 - np.expm1(total)[None], level, "median")


def _summed(term: Callable[[int], np.ndarray], steps: int) -> np.ndarray:
    """With the first warning of each class, since every step would repeat it."""
    with (
        progress_bar("design life", "step", steps, True, range(steps)) as bar,
        gathering_warnings() as said,
        no_other_bars(),
    ):
        total = sum(map(term, bar))
    for category, message in {category: message for message, category in said[::-1]}.items():
        warn(message, category)
    return np.asarray(total)
