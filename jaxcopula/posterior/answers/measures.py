"""Measures of dependence and the cdf at every draw, with their intervals and convergence diagnostics."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from jaxcopula import diagnostics
from jaxcopula._core.arrays import Floats, plain
from jaxcopula._core.checks import ModelWarning, one_of, probability, warn
from jaxcopula._core.names import FIRST, SECOND, locate
from jaxcopula.copulas import measures
from jaxcopula.copulas.base import Copula, Corners, frechet_clip, unit_points
from jaxcopula.models.record import PairRecord, Record
from jaxcopula.posterior.answers.answer import Answer, pointwise, simultaneous_band
from jaxcopula.posterior.answers.questions import Column

Measure = str | Callable[[Copula], ArrayLike]
TAIL_MEASURES = {f"{side}_tail_dependence": Corners._fields.index(side) for side in ("lower", "upper")}


def kendall_tau(fit: Record, first: Column = FIRST, second: Column = SECOND, *, level: float = 0.9) -> Answer:
    """Kendall's tau of two columns, with no other column given.

    Parameters
    ----------
    first, second : names, or positions from 1
    level : the probability inside the interval

    Returns
    -------
    An `Answer`, whose estimate is the posterior mean. With ties, it is the tau of the continuous values behind them.

    Examples
    --------
    >>> vine = jc.fit_vine(np.random.default_rng(0).normal(size=(200, 3)).cumsum(1))
    >>> round(vine.kendall_tau(1, 3).estimate, 1)
    0.4
    """
    level, axes = probability("level", level), [locate(column, list(fit.names)) for column in (first, second)]
    if axes[0] == axes[1]:
        raise ValueError(f"tau needs two different columns, and both of these are {fit.names[axes[0]]!r}")
    return Answer.from_draws(fit.copula_draws.kendall_taus(*axes)[None], level)


def parameters(post: PairRecord, level: float = 0.9) -> dict[str, Answer]:
    """The parameters of a fit of one family, under the names that its class in `jaxcopula.families` gives them.

    Parameters
    ----------
    level : the probability inside the intervals

    Returns
    -------
    A dict of an `Answer` for each, whose estimate is the posterior mean.

    Examples
    --------
    >>> post = jc.fit(jc.families.Gumbel(2.0).sample(2000), "gumbel")
    >>> round(post.parameters()["theta"].estimate)
    2
    """
    level, draws = probability("level", level), post.copula_draws
    if (found := draws.family_parameters) is None:
        raise ValueError('only a fit of one family has parameters; make one as with fit(data, "gumbel")')
    return {name: Answer.from_draws(each.reshape(draws.run), level) for name, each in found.items()}


def measure_names(post: PairRecord) -> list[str]:
    """The named measures that the fit estimates."""
    return [*measures.MEASURES, *(TAIL_MEASURES if post.copula_draws.has_tails else ())]


def values(post: PairRecord, measure: Measure) -> np.ndarray:
    """The draws of a measure of dependence.

    Parameters
    ----------
    measure : "kendall_tau", "spearman_rho", "blomqvist_beta", "lower_tail_dependence", "upper_tail_dependence", or a
        function of a copula

    Returns
    -------
    An array of shape (chains, draws, ...).

    Examples
    --------
    >>> post = jc.fit(jc.families.Gumbel(2.0).sample(200))
    >>> post.values("kendall_tau").shape
    (4, 150)
    """
    draws = post.copula_draws
    if callable(measure):
        return draws.over_copulas(measure)
    if one_of("measure", measure, [*measures.MEASURES, *TAIL_MEASURES]) in measures.MEASURES:
        return draws.measure(measure)
    if not draws.has_tails:
        warn(
            f"this fit is tail independent by construction, whatever the data say; {draws.resolution[1]}", ModelWarning
        )
    return draws.tail_dependence[..., TAIL_MEASURES[measure]]


def interval(post: PairRecord, measure: Measure, level: float = 0.9) -> tuple[Floats, Floats]:
    """The equal-tailed credible interval of a measure.

    Parameters
    ----------
    measure : a name or a function of a copula, as for `values`
    level : the probability inside the interval

    Returns
    -------
    (low, high): floats, or arrays if the measure gives an array.

    Examples
    --------
    >>> post = jc.fit(jc.families.Gumbel(2.0).sample(200))
    >>> low, high = post.interval("kendall_tau", level=0.99)
    >>> low < 0.5 < high
    True
    """
    low, high = pointwise(values(post, measure), level)
    return plain(low), plain(high)


def cdf_draws(post: PairRecord, u: ArrayLike) -> np.ndarray:
    """The draws of the copula's cdf.

    Parameters
    ----------
    u : points in the unit square, of shape (..., 2)

    Returns
    -------
    An array of shape (chains, draws, ...).

    Examples
    --------
    >>> post = jc.fit(jc.families.Gumbel(2.0).sample(200))
    >>> post.cdf_draws([[0.2, 0.5], [0.9, 0.9]]).shape
    (4, 150, 2)
    """
    points = unit_points(u)
    first, second = points.reshape(-1, 2).T
    post.copula_draws.warn_inside_corner([first, second], every=True)
    draws = post.copula_draws.for_boxes([{0: (0 * first, first), 1: (0 * second, second)}])
    flat = draws.evaluate(lambda basis, mass: measures.cdf(basis, mass, first, second))
    return flat.reshape(flat.shape[:2] + points.shape[:-1])


def cdf_band(
    post: PairRecord, u: ArrayLike, level: float = 0.9, simultaneous: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """A credible band for the copula's cdf.

    Parameters
    ----------
    u : points in the unit square, of shape (..., 2)
    level : the probability inside the band
    simultaneous : whether that holds for all the points together, or for each alone

    Returns
    -------
    (low, high), each of shape (...).

    Examples
    --------
    >>> post = jc.fit(jc.families.Gumbel(2.0).sample(200))
    >>> low, high = post.cdf_band([[0.2, 0.5], [0.9, 0.9]], simultaneous=True)
    >>> (low < high).tolist()
    [True, True]
    """
    draws, (first, second) = cdf_draws(post, u), np.moveaxis(unit_points(u), -1, 0)
    if simultaneous:
        low, high = simultaneous_band(draws, level, post.copula_draws.band_error(first, second))
    else:
        low, high = pointwise(draws, level)
    return frechet_clip(low, first, second), frechet_clip(high, first, second)


def rhat(post: PairRecord, measure: Measure | None = None) -> np.ndarray:
    """Rank-normalised split R-hat, which nears 1 as the chains come to agree. Under the smooth prior it is nested.

    Like `ess`, it is of the chains' own positions, since the noise that calibration adds would flatter them.

    Parameters
    ----------
    measure : a name or a function of a copula, as for `values`; None for every cell of the matrix

    Returns
    -------
    An array shaped like one value of the measure.

    Examples
    --------
    >>> post = jc.fit(jc.families.Gumbel(2.0).sample(200))
    >>> print(post.rhat("kendall_tau") < 1.05)
    True
    """
    return diagnostics.rhat(_traces(post.uncalibrated, measure), post.copula_draws.pieces)


def ess(post: PairRecord, measure: Measure | None = None, *, tail: bool = False) -> np.ndarray:
    """The effective sample size.

    Parameters
    ----------
    measure : a name or a function of a copula, as for `values`; None for every cell of the matrix
    tail : give that of the 5% and 95% quantiles, instead of the bulk's

    Returns
    -------
    An array shaped like one value of the measure.

    Examples
    --------
    >>> post = jc.fit(jc.families.Gumbel(2.0).sample(200))
    >>> print(post.ess("kendall_tau") > 100)
    True
    """
    size = diagnostics.tail_ess if tail else diagnostics.ess
    return size(_traces(post.uncalibrated, measure))


def mcse(post: PairRecord, measure: Measure | None = None) -> np.ndarray:
    """The Monte Carlo standard error of the posterior mean.

    Parameters
    ----------
    measure : a name or a function of a copula, as for `values`; None for every cell of the matrix

    Returns
    -------
    An array shaped like one value of the measure.

    Examples
    --------
    >>> post = jc.fit(jc.families.Gumbel(2.0).sample(200))
    >>> print(post.mcse("kendall_tau") < 0.01)
    True
    """
    return diagnostics.mcse(_traces(post, measure))


def _traces(post: PairRecord, measure: Measure | None) -> np.ndarray:
    return post.copula_draws.matrices if measure is None else values(post, measure)
