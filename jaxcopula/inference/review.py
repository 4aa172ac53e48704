"""Warnings about a finished run."""

from collections.abc import Sequence

import jax
import numpy as np

from jaxcopula.arrays import blocks
from jaxcopula.checks import ConvergenceWarning, ModelWarning, warn
from jaxcopula.copulas import measures
from jaxcopula.data.datasets import stacks
from jaxcopula.data.observations import Observations
from jaxcopula.data.ranks import sample_rho
from jaxcopula.inference.solve import Solution
from jaxcopula.priors import Custom


def check_convergence(models: Sequence[Sequence[Solution]], count: int) -> None:
    """Warn about the data sets whose last solution, under any of the models, has not converged."""
    failed: dict[int, float] = {}
    for solutions in models:
        latest: dict[int, float] = {}
        for solution in solutions:
            (method, _, indices), rows = solution.problem, solution.unconverged()
            _require_support(method.sampler.prior, solution.result.kept.get("value"))
            latest = {index: rhat for index, rhat in latest.items() if index not in indices}
            latest |= dict(zip(indices[rows].tolist(), solution.result.running["rhat"][rows], strict=True))
        failed |= latest
    if failed:
        warn(
            f"the chains have not converged{_among(sorted(failed), count)}: R-hat reaches {max(failed.values()):.2f}; "
            "raise warmup, thin or draws",
            ConvergenceWarning,
        )


def check_shrinkage(solutions: Sequence[Solution], datasets: Sequence[Observations], smooth: bool) -> None:
    """Warn where the estimate of Spearman's rho falls well short of the sample's.

    That is by 0.04 and by two standard errors or, under the `smooth` prior, because the basis can reach no further.
    """
    sample, sizes, estimate, reach = np.empty((4, len(datasets)))
    for indices, values in stacks(datasets):
        sample[indices], sizes[indices] = sample_rho(values), values.shape[1]
    for problem, _, result in solutions:
        basis = problem.method.basis
        for part in blocks(len(problem.indices), basis.size**2):
            estimate[problem.indices[part]] = measures.spearman_rho(basis, result.running["mean"][part] / basis.size)
        reach[problem.indices] = measures.spearman_rho(basis, np.diag(basis.masses))
    error = (1 - sample**2) / np.sqrt(sizes)
    short = (sample - estimate) * np.sign(sample) > np.maximum(0.04, 2 * error)
    capped = (np.abs(sample) > reach) & (np.abs(estimate) > reach - 0.01)
    if len(pulled := np.flatnonzero(capped if smooth else short)):
        cause, remedy = ("the grid", "a larger m") if smooth else ("the prior or the grid", 'prior="smooth"')
        warn(
            f"{cause} pulls the estimate toward independence{_among(pulled.tolist(), len(datasets))}: "
            f"Spearman's rho is {estimate[pulled[0]]:.3f}, but the sample's rank correlation is "
            f"{sample[pulled[0]]:.3f}. Intervals may miss the truth; {remedy} does better",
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
