"""New rows from the posterior predictive law."""

import numpy as np
from numpy.typing import ArrayLike

from jaxcopula.answers.condition import Condition
from jaxcopula.answers.questions import EXTRAPOLATE, Fitted
from jaxcopula.checks import MAX_ROWS, ModelWarning, warn, whole_number
from jaxcopula.copulas.bases import Basis
from jaxcopula.draws import corners
from jaxcopula.margins.base import Margin
from jaxcopula.seeds import HostSeed, generator

_MOST_HIDDEN = 0.01
_ALWAYS = Condition(0, np.array(-np.inf), "above")


def sample(
    post: Fitted,
    n: int,
    seed: HostSeed = 0,
    *,
    given: str | int | None = None,
    at: ArrayLike | None = None,
    above: ArrayLike | None = None,
    below: ArrayLike | None = None,
) -> np.ndarray:
    """Posterior predictive rows in the data's units. Empirical margins give only values that were seen.

    Parameters
    ----------
    n : how many rows
    seed : an integer, a JAX key or a NumPy generator
    given, at, above, below : a condition, as for `conditional_exceedance`, with one value or one for each row

    Returns
    -------
    An array of shape (n, 2).

    Examples
    --------
    >>> post = jc.fit(jc.families.Gumbel(2.0).sample(200))
    >>> rows = post.sample(1000, given=2, above=0.9)
    >>> print(rows.shape, rows[:, 1].min() > 0.9)
    (1000, 2) True
    """
    free = given is None and at is None and above is None and below is None
    condition = _ALWAYS if free else Condition.parse(post, given, at=at, above=above, below=below)
    n = whole_number("n", n, 0, MAX_ROWS)
    rng, count = generator(seed), post.copula_draws.count
    if condition.value.shape not in ((), (n,)):
        raise ValueError(f"the condition must be one value, or one for each of the {n} rows")

    # Each draw gets an equal number of slots, and the rows take slots at random.
    each = max(1, -(-n // count))
    slots = rng.choice(count * each, n, replace=False)
    draw = slots // each
    low, high = condition.span(post, condition.value, draw)
    if n:  # rows under a condition that lies in an outer cell are wanted for their corner
        innermost = np.clip(0.5, low, high)
        corners.check_points(post.copula_draws, innermost, innermost, every=True)
    leading = np.full(count * each, 0.5)
    leading[slots] = low + (high - low) * rng.random(n)

    def partner(basis: Basis, mass: np.ndarray, u: np.ndarray) -> np.ndarray:
        running = condition.weights(basis, mass, u, u).cumsum(-1)[..., :-1]
        chosen = (running <= rng.random((*u.shape, 1))).sum(-1)
        return basis.draw(chosen, rng)

    following = post.copula_draws.evaluate(partner, leading.reshape(count, each)).ravel()
    rows = np.empty((n, 2))
    for axis, u in ((condition.axis, leading), (1 - condition.axis, following)):
        exact = condition.kind == "at" and axis == condition.axis
        rows[:, axis] = condition.value if exact else seen_values(post.scales[axis], u[slots], draw)
    return rows


def seen_values(margin: Margin, u: np.ndarray, draw: np.ndarray) -> np.ndarray:
    """Its quantiles, held within what the fit knows."""
    if margin.hidden.sum() > _MOST_HIDDEN:
        warn(
            f"censoring hides {margin.hidden.sum():.0%} of {margin.name!r}, which the sample puts at the end of the "
            f"values seen; {EXTRAPOLATE}",
            ModelWarning,
        )
    return np.clip(margin.quantile(u, draw), *margin.limits)
