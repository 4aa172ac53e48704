"""The score of a fit on held-out rows."""

from collections.abc import Sequence

import numpy as np

from jaxcopula.answers.questions import Fitted
from jaxcopula.arrays import slices
from jaxcopula.checks import DataWarning, warn
from jaxcopula.data.frames import UNNAMED, named_columns, numbered_names
from jaxcopula.data.observations import Data, complete_rows
from jaxcopula.margins.base import Margin, Span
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
    values = complete_rows(matched(data, post.names)).values
    spans, copula, total = held_out_spans(post.scales, values), post.copula_draws.estimate, 0.0
    for part in slices(len(values), _BLOCK_ROWS):
        first, second = (copula.basis.mean_pdf(low[part], high[part]) for low, high in spans)
        density = (first @ copula.mass * second).sum(-1)
        with np.errstate(divide="ignore"):
            total += np.log(density).sum()
    return float(total / len(values))


def held_out_spans(scales: Sequence[Margin], values: np.ndarray) -> list[Span]:
    """Where each column of some complete rows lies on the copula's scale."""
    if not len(values):
        raise ValueError("there are no complete rows to score")
    for margin, column in zip(scales, values.T, strict=True):
        if not margin.supports(column):
            raise ValueError(f"a held-out value of {margin.name!r} lies outside its known margin")
    return [margin.span(column) for margin, column in zip(scales, values.T, strict=True)]


def matched(data: Data, names: tuple[str, ...]) -> Data:
    """Its columns in the fit's order."""
    named = named_columns(data)
    if named is None:
        return data
    columns, given = dict(named), [name for name, _ in named]
    if len(set(names)) == len(names) and all(given.count(name) == 1 for name in names):
        return {name: columns[name] for name in names}
    unnamed = (UNNAMED, ("u", "v"), tuple(numbered_names(len(names))) if len(names) > 2 else ())
    if len(given) == len(names) and tuple(given) != names and names not in unnamed:
        if len(names) > 2 and any(name in names and name != own for name, own in zip(given, names, strict=True)):
            raise ValueError(
                f"the fit is of {listed(names)}, and these rows lack {listed(sorted({*names} - {*given}))}"
            )
        if len(columns) == 2 and (given[0] == names[1] or given[1] == names[0]):
            given.reverse()
            data = {name: columns[name] for name in given}
        warn(f"the fit is of {listed(names)}, so {listed(given)} are scored as those, in that order", DataWarning)
    return data
