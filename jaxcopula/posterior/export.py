"""A posterior as ArviZ holds one."""

from typing import Any, NamedTuple

from jaxcopula._core.version import __version__
from jaxcopula.models.record import PairRecord
from jaxcopula.posterior.answers.measures import measure_names, values


class _Dimensions(NamedTuple):
    row: str
    column: str
    variable: str
    edge: str


_OLD_DIMENSIONS = _Dimensions("row", "column", "variable", "edge")
# ArviZ 1 uses all four of those names itself, in its tables and its grids of plots.
_DIMENSIONS = _Dimensions("u_cell", "v_cell", "margin", "bin_edge")


def to_arviz(post: PairRecord) -> Any:  # the class differs between ArviZ's versions
    """The draws, for ArviZ's summaries and plots.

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
    for tail in post.tails:
        for name in ("location", "scale", "shape")[tail.law == "pareto" :]:
            label = "_".join([tail.column, *[tail.side] * (tail.law == "pareto"), name])
            draws[label] = getattr(tail, name).reshape(draws["P"].shape[:2])
    optional = {"m": post.orders, "margin_cdf": post.margin_draws, "statistic": post.statistic_draws}
    groups = {"posterior": draws | {name: array for name, array in optional.items() if array is not None}}
    if post.observations is not None:
        groups["observed_data"] = {"data": post.observations.values}
        groups["observed_data"] |= post.observations.complete_design.arrays()
    elif post.counts is not None:
        groups["observed_data"] = {"counts": post.counts}

    old = arviz.__version__.startswith("0.")
    named = _OLD_DIMENSIONS if old else _DIMENSIONS
    dims = {
        "P": [named.row, named.column],
        "counts": [named.row, named.column],
        "data": ["observation", named.variable],
        "censored": ["observation", named.variable],
        **{name: ["observation"] for name in ("weights", "frequencies", "times")},
        "margin_cdf": [named.variable, named.edge],
    }
    coords = {named.variable: list(post.names)}
    from_dict: Any = arviz.from_dict  # and so does this signature
    result = from_dict(**groups, dims=dims, coords=coords) if old else from_dict(groups, dims=dims, coords=coords)
    result["posterior"].attrs.update(
        inference_library="jaxcopula", inference_library_version=__version__, prior=post.settings.prior
    )
    return result
