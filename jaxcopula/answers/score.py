"""The score of a fit on held-out rows."""

import numpy as np

from jaxcopula.answers.questions import Fitted
from jaxcopula.data.observations import Data, complete_rows

_BLOCK_ROWS = 16384


def log_score(post: Fitted, data: Data) -> float:
    """The mean log predictive copula density of held-out rows.

    Parameters
    ----------
    data : two columns in the data's units, in any form that `fit` takes

    Returns
    -------
    A float. Higher is better, and independence scores 0.

    Examples
    --------
    >>> post = jc.fit(jc.families.Gumbel(2.0).sample(200))
    >>> post.log_score(jc.families.Gumbel(2.0).sample(500, seed=1)) > 0.2
    True
    """
    rows = complete_rows(data)
    if not len(rows):
        raise ValueError("there are no complete rows to score")
    swapped = rows.names == post.names[::-1] != post.names
    values = rows.values[:, ::-1] if swapped else rows.values
    for margin, column in zip(post.scales, values.T, strict=True):
        if not margin.supports(column):
            raise ValueError(f"a held-out value of {margin.name!r} lies outside its known margin")
    copula, total = post.copula_draws.estimate, 0.0
    for part in np.array_split(values, -(-len(values) // _BLOCK_ROWS)):
        first, second = (copula.basis.mean_pdf(*post.scales[axis].span(part[:, axis])) for axis in (0, 1))
        density = (first @ copula.mass * second).sum(-1)
        with np.errstate(divide="ignore"):
            total += np.log(density).sum()
    return float(total / len(values))
