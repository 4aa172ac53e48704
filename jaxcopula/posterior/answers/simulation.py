"""New rows from the posterior predictive distribution."""

import numpy as np
from numpy.typing import ArrayLike

from jaxcopula._core.checks import MAX_ROWS, ModelWarning, storable, warn, whole_number
from jaxcopula._core.seeds import HostSeed, generator
from jaxcopula.copulas.draws import Box
from jaxcopula.margins.base import MarginDraws
from jaxcopula.models.record import Record
from jaxcopula.posterior.answers import questions, selection
from jaxcopula.posterior.answers.questions import EXTRAPOLATE, Column, Conditions, Range, Stated

_MOST_HIDDEN = 0.01
_MOST_AT_ONCE = 2**22


def sample(
    fit: Record,
    n: int,
    seed: HostSeed = 0,
    *,
    given: Stated | Column = None,
    at: ArrayLike | None = None,
    above: Stated | ArrayLike = None,
    below: Stated | ArrayLike = None,
) -> np.ndarray:
    """Posterior predictive rows in the data's units. Empirical margins give only values that were seen.

    Parameters
    ----------
    n : how many rows
    seed : an integer, a JAX key or a NumPy generator
    given, above, below : conditions, as dicts from columns to the value that each equals, exceeds, or does not exceed:
        one value, or one for each row
    at : where `given` is only a column, the value that it equals. `above` or `below` may be such a value instead.

    Returns
    -------
    An array of shape (n, d), in the table's column order.

    Examples
    --------
    >>> post = jc.fit(jc.families.Gumbel(2.0).sample(200))
    >>> rows = post.sample(1000, above={"y": 0.9})
    >>> print(rows.shape, rows[:, 1].min() > 0.9)
    (1000, 2) True
    """
    conditions = questions.conditions_of(fit, given, above, below, at)
    n, values = whole_number("n", n, 0, MAX_ROWS), questions.values_of(conditions)
    storable("the sample", 24 * n * len(fit.names), "draw it in parts, with a seed for each")
    if any(x.shape not in ((), (n,)) for x in values):
        raise ValueError(f"a condition must be one value, or one for each of the {n} rows")
    rng, share = generator(seed), selection.share_under(fit, conditions)
    if (storms := selection.storms_of(fit)) is None or share == 1:
        return _rows(fit, n, conditions, rng)
    kept, thresholds = np.empty((0, len(fit.names))), [storms.thresholds[name] for name in fit.names]
    while len(kept) < n:
        rows = _rows(fit, min(round(1.2 * (n - len(kept)) / share) + 100, _MOST_AT_ONCE), {}, rng)
        kept = np.concatenate([kept, rows[(rows > thresholds).any(1)]])
    return kept[rng.permutation(len(kept))[:n]]


def _rows(fit: Record, n: int, conditions: Conditions, rng: np.random.Generator) -> np.ndarray:
    rows, values = np.empty((n, len(fit.names))), questions.values_of(conditions)
    if not n:
        return rows

    def box_at(places: np.ndarray, draw: np.ndarray) -> Box:
        own = [x[places] if x.shape else np.broadcast_to(x, places.shape) for x in values]
        return questions.box_of(fit.margins, questions.with_values(conditions, own), draw)

    first_rows = questions.with_values(conditions, [np.ravel(x)[:1000] for x in values])
    questions.warn_of_outer_conditions(fit, first_rows)
    points, draw = fit.copula_draws.sample(n, box_at, not any(x.shape for x in values), rng)
    for axis, (margin, u) in enumerate(zip(fit.margins, points, strict=True)):
        own = conditions.get(axis, Range())
        rows[:, axis] = own.clip(u if own.exact else _seen_values(margin, u, draw))
    return rows


def _seen_values(margin: MarginDraws, u: np.ndarray, draw: np.ndarray) -> np.ndarray:
    """Its quantiles, held within what the fit knows."""
    if margin.hidden.sum() > _MOST_HIDDEN:
        warn(
            f"censoring hides {margin.hidden.sum():.0%} of {margin.name!r}, which the sample puts at the end of the "
            f"values seen; {EXTRAPOLATE}",
            ModelWarning,
        )
    return np.clip(margin.quantile(u, draw), *margin.limits)
