"""Warnings about a finished run."""

from collections.abc import Sequence

import jax
import numpy as np

from jaxcopula.checks import ConvergenceWarning, ModelWarning, warn
from jaxcopula.copulas import measures
from jaxcopula.data.counts import stacks
from jaxcopula.data.observations import Observations
from jaxcopula.data.ranks import pseudo_observations
from jaxcopula.inference.solve import Solution
from jaxcopula.priors import Custom


def check_convergence(solutions: Sequence[Solution], count: int) -> None:
    """Warn where half chains disagree: split R-hat above 1.05, or above what chance gives very short chains."""
    failed: dict[int, float] = {}
    for problem, options, result in solutions:
        _require_support(problem.method.sampler.prior, result.kept.get("value"))
        rhat = result.running["rhat"]
        chance = (16 + 64 / options.chains) / options.draws
        flagged = (rhat**2 > 1 + np.clip(chance, 0.1025, 1)) | ~np.isfinite(result.running["mean"]).all((1, 2))
        failed |= dict(zip(problem.indices[flagged].tolist(), rhat[flagged], strict=True))
    if failed:
        warn(
            f"the chains have not converged{_among(sorted(failed), count)}: R-hat reaches {max(failed.values()):.2f}; "
            "raise warmup, thin or draws",
            ConvergenceWarning,
        )


def check_shrinkage(solutions: Sequence[Solution], datasets: Sequence[Observations]) -> None:
    """Warn where the estimate of Spearman's rho falls short of the sample's by 0.04 and by two standard errors."""
    sample, estimate = np.empty(len(datasets)), np.empty(len(datasets))
    for indices, values in stacks([rows.values for rows in datasets]):
        u, v = np.moveaxis(pseudo_observations(values) - 0.5, -1, 0)
        sample[indices] = (u * v).sum(1) / np.sqrt((u * u).sum(1) * (v * v).sum(1))
    for problem, _, result in solutions:
        basis = problem.method.basis
        estimate[problem.indices] = measures.spearman_rho(basis, result.running["mean"] / basis.size)
    error = (1 - sample**2) / np.sqrt([len(rows) for rows in datasets])
    pulled = np.flatnonzero((sample - estimate) * np.sign(sample) > np.maximum(0.04, 2 * error))
    if len(pulled):
        warn(
            f"the prior or the grid pulls the estimate toward independence{_among(pulled.tolist(), len(datasets))}: "
            f"Spearman's rho is {estimate[pulled[0]]:.2f}, but the sample's rank correlation is "
            f'{sample[pulled[0]]:.2f}. Intervals will miss the truth; prior="smooth" avoids this',
            ModelWarning,
        )


def _among(indices: list[int], count: int) -> str:
    return "" if count == 1 else f" for {len(indices):,} of {count:,} data sets (the first is number {indices[0]})"


def _require_support(prior: object, draws: np.ndarray | None) -> None:
    if isinstance(prior, Custom) and draws is not None:
        with jax.enable_x64(True):
            first = draws[:, :, 0].reshape(-1, *draws.shape[-2:])
            finite = np.isfinite(jax.vmap(prior.log_factor)(jax.numpy.asarray(first)))
        if not finite.all():
            raise ValueError(
                f"the log prior is not finite at the first draw of {(~finite).sum()} of {len(finite)} chains; check "
                "that it returns no NaN, or raise warmup if its support is small"
            )
