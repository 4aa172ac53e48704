"""The priors with a density on the polytope: Jeffreys, uniform, and the user's own."""

from dataclasses import dataclass

import jax
import numpy as np

from jaxcopula.copulas.bases import Indicator
from jaxcopula.kernels import helmert, rectangle, scaled_gamma
from jaxcopula.kernels.contract import Batching, Sampler
from jaxcopula.models.paper.moves import Local
from jaxcopula.models.problem import Lengths, Method
from jaxcopula.models.pull import Pull
from jaxcopula.priors import DensityPrior
from jaxcopula.tracing.settings import own_settings

FLOAT32_ROWS = 20_000  # the tuned kernel's log weights are sums of n terms, so they lose about n * 1e-7


@dataclass(frozen=True)
class DensityMoves:
    prior: DensityPrior
    kernel: str

    def refusal(self, m: int | str) -> str | None:
        return None

    def for_counts(self, m: int) -> Method:
        if self.kernel == "helmert":
            sampler = Sampler(helmert, self.prior, Batching.WIDE)
            return Method(sampler, Indicator(m), Lengths(chains=8, draws=500, warmup=2000, thin=20))
        sampler = Sampler(scaled_gamma, self.prior, Batching.WIDE, proposer=scaled_gamma)
        return Method(sampler, Indicator(m), Lengths(chains=8, draws=500, warmup=50), FLOAT32_ROWS)

    def local(self, m: int) -> Local:
        return Local(helmert, repeats=4) if self.kernel == "helmert" else Local(rectangle, repeats=m)

    def require_sound(self, draws: np.ndarray) -> None:
        if self.prior.built_in:
            return
        first = draws[:, :, 0].reshape(-1, *draws.shape[-2:])
        with own_settings():
            finite = np.isfinite(jax.vmap(self.prior.log_factor)(jax.numpy.asarray(first)))
        if not finite.all():
            raise ValueError(
                f"the log prior is not finite at the first draw of {(~finite).sum()} of {len(finite)} chains; check "
                "that it returns no NaN, or raise warmup if its support is small"
            )

    def warn_of(self, pull: Pull) -> None:
        """Where the estimate falls short of the sample by 0.04 and by two standard errors."""
        if not self.prior.built_in:  # the user may well mean it to pull
            return
        shortfall = (pull.sample.rho - pull.estimate) * np.sign(pull.sample.rho)
        pulled = shortfall > np.maximum(0.04, 2 * pull.sample.error)
        pull.warn(pulled, cause="the prior or the grid", remedy='prior="smooth"')
