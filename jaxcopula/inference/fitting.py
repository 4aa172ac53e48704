"""The functions that users call to get a posterior."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from jaxcopula.checks import MAX_ORDER, whole_number
from jaxcopula.data.counts import checked_counts
from jaxcopula.data.datasets import observe_many
from jaxcopula.data.observations import Observations, observe
from jaxcopula.inference import problems, review
from jaxcopula.inference.average import fit_average
from jaxcopula.inference.model import Model, request, resolve
from jaxcopula.inference.solve import batch_of, solve_patiently
from jaxcopula.posterior import Posterior, PosteriorBatch
from jaxcopula.priors import Jeffreys, Smooth, Uniform


def fit(
    data: Any,
    prior: Any = None,
    *,
    m: int | str | None = None,
    margins: Any = None,
    basis: str | None = None,
    kernel: str = "auto",
    **options: Any,
) -> Posterior:
    """The posterior of the copula of two columns.

    Parameters
    ----------
    data : (n, 2) array, list, data frame or dict of two columns. Rows with a missing value are dropped.
    prior : "smooth", "jeffreys", "uniform", "permutations", a prior object, or a JAX function giving the log density
        of P. The default is "smooth", or "jeffreys" when another argument belongs to the paper's model alone.
    m : the order of the matrix, or "average" for a prior over it (set with `m_prior` and `m_max`). The default is 6,
        and grows with n under the smooth prior.
    margins : "empirical", "rank", "histogram", "uniform" (data in [0, 1]) or a pair of SciPy distributions. The
        default is "rank" under the smooth prior and "empirical" otherwise.
    basis : "indicator" (the default) or "bernstein"; the smooth prior has its own.
    kernel : "auto", or "helmert" for the paper's sampler.
    **options : chains, draws, warmup, thin, seed and the rest of `jaxcopula.driver.Options`.
    """
    model = request(prior, m, margins, basis, kernel, options)
    return _fit(model, [observe(data)], options)[0]


def fit_many(
    datasets: Iterable[Any],
    prior: Any = None,
    *,
    m: int | str | None = None,
    margins: Any = None,
    basis: str | None = None,
    kernel: str = "auto",
    **options: Any,
) -> PosteriorBatch:
    """`fit` for a (k, n, 2) array, or a list of data sets of any lengths, in one batched run."""
    model = request(prior, m, margins, basis, kernel, options)
    return _fit(model, observe_many(datasets, model.margins), options)


def sample_posterior(counts: Any, prior: Any = "jeffreys", *, kernel: str = "auto", **options: Any) -> Any:
    """The `Posterior` for an (m, m) table of cell counts, or a `PosteriorBatch` for (k, m, m).

    `prior`, `kernel` and `options` are as for `fit`.
    """
    table = checked_counts(counts)
    m = table.shape[-1]
    model = resolve(prior, None if getattr(prior, "name", prior) == "smooth" else m, None, None, kernel)
    tables = table.reshape(-1, m, m).copy()
    solutions = solve_patiently(problems.from_counts(model, tables), options)
    review.check_convergence([solutions], len(tables))
    batch = batch_of(model, solutions, None)
    return batch if table.ndim == 3 else batch[0]


def sample_prior(m: int, prior: Any = "jeffreys", *, kernel: str = "auto", **options: Any) -> Posterior:
    """Draws of an m x m doubly stochastic matrix from a prior."""
    m = whole_number("m", m, 2, MAX_ORDER)
    return sample_posterior(np.zeros((m, m)), prior, kernel=kernel, **options)


def _fit(model: Model, datasets: Sequence[Observations], options: dict[str, Any]) -> PosteriorBatch:
    if model.m == "average":
        return fit_average(model, datasets, options)
    solutions = solve_patiently(problems.from_observations(model, datasets), options)
    review.check_convergence([solutions], len(datasets))
    if isinstance(model.prior, Jeffreys | Uniform | Smooth):
        review.check_shrinkage(solutions, datasets, smooth=isinstance(model.prior, Smooth))
    return batch_of(model, solutions, datasets)
