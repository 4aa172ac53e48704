"""A posterior as ArviZ holds one."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jaxcopula._core.checks import storable
from jaxcopula._core.version import __version__
from jaxcopula.copulas.draws import Stack
from jaxcopula.data.assumptions import is_known, to_uniform
from jaxcopula.data.dataset import Spans
from jaxcopula.data.design import BY_COLUMN
from jaxcopula.models.record import PairRecord
from jaxcopula.posterior.answers.measures import measure_names, values
from jaxcopula.posterior.answers.questions import counted_rows


class _Dimensions(NamedTuple):
    row: str
    column: str
    variable: str
    edge: str


_OLD_DIMENSIONS = _Dimensions("row", "column", "variable", "edge")
# ArviZ 1 uses all four of those names itself, in its tables and its grids of plots.
_DIMENSIONS = _Dimensions("u_cell", "v_cell", "margin", "bin_edge")
_MOST_BY_DEFAULT = 8_000_000


def to_arviz(post: PairRecord, *, log_likelihood: bool | None = None) -> Any:  # whose class depends on ArviZ's version
    """The draws, for ArviZ's summaries and plots.

    Parameters
    ----------
    log_likelihood : whether to include each row's log copula density under each draw, which `arviz.loo` needs. By
        default it is there if the rows times the draws are at most 8 million.

    Returns
    -------
    An `InferenceData` under ArviZ 0.x, or a `DataTree` under 1.x. Its posterior has the measures and the matrix `P`.

    Examples
    --------
    >>> post = jc.fit(jc.families.Gumbel(2.0).sample(200))
    >>> post.to_arviz()["posterior"]["kendall_tau"].dims
    ('chain', 'draw')
    """
    try:
        import arviz
    except ImportError as error:
        raise ImportError("to_arviz needs ArviZ: pip install arviz") from error

    draws = {"P": post.copula_draws.matrices} | {name: values(post, name) for name in measure_names(post)}
    for name, each in (post.copula_draws.family_parameters or {}).items():
        draws[name] = each.reshape(post.copula_draws.run)
    for tail in post.tails:
        for name in ("location", "scale", "shape")[tail.law == "pareto" :]:
            label = "_".join([tail.column, *[tail.side] * (tail.law == "pareto"), name])
            label = label.replace("/", "_")  # which would be a path, in a DataTree and in NetCDF
            draws[label + f"_{tail.axis + 1}" * (label in draws)] = getattr(tail, name).reshape(draws["P"].shape[:2])
    optional = {"m": post.orders, "margin_cdf": post.margin_draws, "statistic": post.statistic_draws}
    groups = {"posterior": draws | {name: array for name, array in optional.items() if array is not None}}
    if post.observations is not None:
        groups["observed_data"] = {"data": post.observations.values}
        groups["observed_data"] |= post.observations.complete_design.arrays()
    elif post.counts is not None:
        groups["observed_data"] = {"counts": post.counts}

    if log_likelihood is None:
        log_likelihood = counted_rows(post) is not None and (
            post.observations is not None and post.observations.total * post.copula_draws.count <= _MOST_BY_DEFAULT
        )
    if log_likelihood:
        groups["log_likelihood"] = {"copula": _log_likelihood(post)}
    old = arviz.__version__.startswith("0.")
    named = _OLD_DIMENSIONS if old else _DIMENSIONS
    dims = {
        "P": [named.row, named.column],
        "counts": [named.row, named.column],
        "data": ["observation", named.variable],
        **{name: ["observation", named.variable] for name in BY_COLUMN},
        **{name: ["observation"] for name in ("weights", "frequencies", "times")},
        "copula": ["row_of_data"],
        "margin_cdf": [named.variable, named.edge],
    }
    coords = {named.variable: list(post.names)}
    from_dict: Any = arviz.from_dict  # and so does this signature
    result = from_dict(**groups, dims=dims, coords=coords) if old else from_dict(groups, dims=dims, coords=coords)
    result["posterior"].attrs.update(
        inference_library="jaxcopula", inference_library_version=__version__, prior=post.settings.prior
    )
    return result


def _log_likelihood(post: PairRecord) -> np.ndarray:
    """(chains, draws, rows). A tied or censored row gets the mean density over where it may lie, times any weight."""
    if (rows := post.observations) is None:
        raise ValueError("a log likelihood needs the rows of data, and this posterior was made from counts")
    if counted_rows(post) is None:
        raise ValueError("there is no log likelihood for rows that are truncated, or have covariates")
    draws, design, known = post.copula_draws, rows.complete_design, is_known(post.assumed)
    storable("the log likelihood", 8 * draws.count * rows.total, "pass log_likelihood=False")
    low, high = Spans.of(replace(rows, values=to_uniform(rows, post.assumed)) if known else rows, uniform=known)

    def densities(stack: Stack) -> np.ndarray:
        shape = len(stack.draws), len(rows)
        box = {axis: (np.broadcast_to(low[axis], shape), np.broadcast_to(high[axis], shape)) for axis in (0, 1)}
        return stack.mean_densities([box])[0][:, None]

    with np.errstate(divide="ignore"):
        logs = np.log(draws.integrate(densities, (0, 1), len(rows))).reshape(*draws.run, -1)
    logs = logs if design.weights is None else logs * design.weights
    return np.repeat(logs, design.counts(len(rows)).astype(int), axis=-1)
