"""Every pair of columns of a wide table."""

from itertools import combinations
from typing import Unpack

import numpy as np

from jaxcopula.checks import DataWarning, storable, warn, whole_number
from jaxcopula.data.observations import Data, numeric_columns, observe
from jaxcopula.data.tails import ForTable, by_column, candidates, check_tails
from jaxcopula.inference.fitting import fit_many
from jaxcopula.inference.keywords import FitArguments
from jaxcopula.posterior import Posterior
from jaxcopula.priors import PriorLike

MAX_COLUMNS = 500


def fit_pairs(
    table: Data, prior: PriorLike | None = None, **arguments: Unpack[FitArguments]
) -> dict[tuple[str, str], Posterior]:
    """The posterior of each pair of columns, by their names in the table's order, from one `fit_many` call.

    A row is dropped only from the pairs where it has a missing value. A pair that cannot be fitted, having too few
    rows or a constant column, is left out with a warning.

    Parameters
    ----------
    table : (n, k) array, data frame or dict of columns. An array's columns are called "column 1", "column 2", ...
    prior, **arguments : as for `fit`, except that `margins` can only be a name, and `tails` is for all the
        columns or for each

    Returns
    -------
    A dict from pairs of names to posteriors.

    Examples
    --------
    >>> rain, flow, wind = np.random.default_rng(0).random((3, 100))
    >>> list(jc.fit_pairs({"rain": rain, "flow": flow, "wind": wind}))
    [('rain', 'flow'), ('rain', 'wind'), ('flow', 'wind')]
    """
    if not isinstance(arguments.get("margins"), str | None):
        raise ValueError("fit_pairs takes margins by name only, since a pair of margins suits just two columns")
    values, names = numeric_columns(table)
    if values.ndim != 2 or values.shape[1] < 2:
        raise ValueError(f"the table must have shape (n, k) with at least two columns, not {values.shape}")
    width = whole_number("columns", values.shape[1], most=MAX_COLUMNS)
    storable("the pairs' rows", values.nbytes * (width - 1), "choose fewer columns")
    names = names or [f"column {position}" for position in range(1, width + 1)]
    if len(set(names)) < width:
        raise ValueError(f"two columns are called {max(names, key=names.count)!r}; give each its own name")
    if (tails := arguments.get("tails")) is not None:
        check_tails(tails)
        arguments["tails"] = choices = ForTable(zip(names, by_column(tails, names), strict=True))
        for name, column in zip(names, values.T, strict=True):
            candidates(name, column, choices[name])  # so that an error names the column, and not a pair's number
    datasets, refused = {}, []
    for i, j in combinations(range(width), 2):
        try:
            pair = {names[i]: values[:, i], names[j]: values[:, j]}
            datasets[names[i], names[j]] = observe(pair, quiet=True, partial=tails is not None)
        except ValueError as error:
            if np.isinf(values[:, [i, j]]).any():
                raise
            refused.append(f"{names[i]!r} and {names[j]!r}: {error}")
    if not datasets:
        raise ValueError(f"no pair can be fitted; for {refused[0]}")
    if refused:
        warn(f"left out {len(refused)} of {len(refused) + len(datasets)} pairs, such as {refused[0]}", DataWarning)
    return dict(zip(datasets, fit_many(list(datasets.values()), prior, **arguments), strict=True))
