"""The score of a fit on held-out rows."""

import numpy as np

from jaxcopula.answers.questions import Fitted
from jaxcopula.checks import DataWarning, warn
from jaxcopula.data.frames import UNNAMED, named_columns
from jaxcopula.data.observations import Data, complete_rows
from jaxcopula.tables.selection import listed

_BLOCK_ROWS = 16384


def log_score(post: Fitted, data: Data) -> float:
    """The mean log predictive copula density of held-out rows.

    Parameters
    ----------
    data : two columns in the data's units, in any form that `fit` takes. Where both they and the fit's
        have names, they are matched by those.

    Returns
    -------
    A float. Higher is better, and independence scores 0.

    Examples
    --------
    >>> post = jc.fit(jc.families.Gumbel(2.0).sample(200))
    >>> post.log_score(jc.families.Gumbel(2.0).sample(500, seed=1)) > 0.2
    True
    """
    rows = complete_rows(_matched(data, post.names))
    if not len(rows):
        raise ValueError("there are no complete rows to score")
    values = rows.values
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


def _matched(data: Data, names: tuple[str, str]) -> Data:
    named = named_columns(data)
    if named is None:
        return data
    columns, given = dict(named), [name for name, _ in named]
    if names[0] != names[1] and all(given.count(name) == 1 for name in names):
        return {name: columns[name] for name in names}
    if len(given) == 2 and tuple(given) != names and names not in (UNNAMED, ("u", "v")):
        if len(columns) == 2 and (given[0] == names[1] or given[1] == names[0]):
            given.reverse()
            data = {name: columns[name] for name in given}
        warn(f"the fit is of {listed(names)}, so {listed(given)} are scored as those, in that order", DataWarning)
    return data
