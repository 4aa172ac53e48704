"""A posterior as ArviZ holds one."""

from typing import TYPE_CHECKING, Any

from jaxcopula import __version__
from jaxcopula.copulas.measures import MEASURES

if TYPE_CHECKING:
    from jaxcopula.posterior.result import Posterior


def to_arviz(post: "Posterior") -> Any:
    try:
        import arviz
    except ImportError as error:
        raise ImportError("to_arviz needs ArviZ: pip install arviz") from error

    optional = {"m": post.orders, "margin_cdf": post.margin_draws, "statistic": post.statistic_draws}
    draws = {"P": post.draws} | {name: post.values(name) for name in MEASURES}
    groups = {"posterior": draws | {name: array for name, array in optional.items() if array is not None}}
    if post.observations is not None:
        groups["observed_data"] = {"data": post.observations.values}
    elif post.counts is not None:
        groups["observed_data"] = {"counts": post.counts}
    cells = ["row", "column"]
    dims = {"P": cells, "counts": cells, "data": ["observation", "variable"], "margin_cdf": ["variable", "edge"]}
    labels: dict[str, Any] = {"dims": dims, "coords": {"variable": list(post.names)}}
    old = arviz.__version__.startswith("0.")
    result = arviz.from_dict(**groups, **labels) if old else arviz.from_dict(groups, **labels)  # type: ignore[arg-type]
    result["posterior"].attrs.update(
        inference_library="jaxcopula", inference_library_version=__version__, prior=post.settings.prior
    )
    return result
