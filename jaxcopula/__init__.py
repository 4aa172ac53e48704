"""Bayesian estimation of a bivariate copula on the Birkhoff polytope.

Names load on first use, so that importing the package, or asking the command line for help, does not start JAX.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_MODULES = ("diagnostics", "families", "hardware", "kernels", "polytope", "priors", "study")
_NAMES = {
    "checks": ("ConvergenceWarning", "DataWarning", "ModelWarning"),
    "copulas.base": ("Copula",),
    "copulas.matrix": ("MatrixCopula", "project", "projection_bound"),
    "data.counts": ("cell_counts",),
    "data.margins": ("Histogram",),
    "data.ranks": ("pseudo_observations",),
    "estimators": ("deheuvels", "empirical_beta", "gaussian_kernel"),
    "estimators.likelihood": ("max_likelihood", "max_likelihood_matrix"),
    "inference.evidence": ("Estimate", "log_marginal_likelihood", "log_normalising_constant"),
    "inference.fitting": ("fit", "fit_many", "sample_posterior", "sample_prior"),
    "inference.pairs": ("fit_pairs",),
    "posterior": ("Posterior", "PosteriorBatch"),
    "posterior.answers": ("Answer",),
    "posterior.assessment": ("Check",),
    "posterior.summary": ("Summary",),
    "posterior.storage": ("load",),
    "study": ("mise_study",),
    "tables": ("read_table", "write_csv"),
}
_HOMES = {name: module for module, names in _NAMES.items() for name in names}

__all__ = [*_MODULES, *_HOMES]


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"{__name__}.{name}")
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
