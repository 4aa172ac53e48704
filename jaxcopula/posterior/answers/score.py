"""The score of a fit on held-out rows."""

import numpy as np

from jaxcopula._core.checks import DataWarning, warn
from jaxcopula._core.names import listed
from jaxcopula.data.dataset import Data, complete_rows, require_plain, wide_table
from jaxcopula.data.design import PLAIN
from jaxcopula.data.frames import UNNAMED, named_columns, numbered_names
from jaxcopula.models.record import Record


def log_score(fit: Record, data: Data) -> float:
    """The mean log predictive copula density of held-out rows. A tied value gets the mean density over its ranks.

    Parameters
    ----------
    data : the fit's columns in the data's units, in any form that fitting takes. Where both they and the fit's have
        names, they are matched by those. Rows with a missing value are dropped.

    Returns
    -------
    A float. Higher is better, and independence scores 0.

    Examples
    --------
    >>> post = jc.fit(jc.families.Gumbel(2.0).sample(200))
    >>> post.log_score(jc.families.Gumbel(2.0).sample(500, seed=1)) > 0.2
    True
    """
    values = _complete_rows(_matched(data, fit.names), len(fit.names))
    if not len(values):
        raise ValueError("there are no complete rows to score")
    for margin, column in zip(fit.margins, values.T, strict=True):
        if not (margin.varies or margin.supports(column)):
            raise ValueError(f"a held-out value of {margin.name!r} lies outside its known margin")
    spans = [margin.span(column) for margin, column in zip(fit.margins, values.T, strict=True)]
    return float(fit.copula_draws.log_predictive(spans).mean())


def _complete_rows(data: Data, width: int) -> np.ndarray:
    values = require_plain(complete_rows(data) if width == 2 else wide_table(data, PLAIN, 2**20), "log_score").values
    if values.shape[1] != width:
        raise ValueError(f"the fit has {width} columns, and these rows have {values.shape[1]}")
    if not (complete := ~np.isnan(values).any(1)).all():
        warn(f"dropped {(~complete).sum()} of {len(values)} rows with a missing value", DataWarning)
    return values[complete]


def _matched(data: Data, names: tuple[str, ...]) -> Data:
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
