"""What each kind of prior on the matrix brings to a model: its kernels, its refusals and its warnings."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import jax
import numpy as np

from jaxcopula._core.dispatch import own_settings
from jaxcopula._core.driver.contract import Batching, Footprint, Kernel, Sampler, usual_footprint
from jaxcopula.copulas.bases import Indicator
from jaxcopula.kernels import helmert, permutations, rectangle, scaled_gamma
from jaxcopula.models.sampling import Lengths, Method
from jaxcopula.models.shrinkage import Shrinkage
from jaxcopula.priors import DensityPrior, Permutations


class Local(NamedTuple):
    """A kernel whose state stays valid when the counts change, and the steps it takes for each change."""

    kernel: Kernel
    repeats: int
    footprint: Callable[[int], Footprint] = usual_footprint


class Moves(Protocol):
    """The kernels of one kind of prior, with its refusals and its warnings."""

    def refusal(self, m: int | str) -> str | None: ...

    def for_counts(self, m: int) -> Method:
        """How to sample given a fixed table of counts."""

    def local(self, m: int) -> Local:
        """How to sample otherwise."""

    def require_sound(self, draws: np.ndarray) -> None: ...

    def warn_of(self, shrinkage: Shrinkage) -> None: ...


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

    def warn_of(self, shrinkage: Shrinkage) -> None:
        if not self.prior.built_in:  # the user may well mean it to shrink
            return
        shrinkage.warn(shrinkage.falls_short(0.04, errors=2), cause="the prior or the grid", remedy='prior="smooth"')


MOST_ORDER = 32


@dataclass(frozen=True)
class PermutationMoves:
    prior: Permutations
    kernel: str

    def refusal(self, m: int | str) -> str | None:
        if isinstance(m, str):
            return 'm="average" cannot be combined with the permutations prior, which has no density to integrate'
        if self.kernel == "helmert":
            return 'kernel="helmert" cannot be combined with the permutations prior, which has no density to follow'
        if self.prior.size(m) < m:
            return f"{self.prior.terms} permutations cannot cover every cell at m={m}; use at least {m} terms"
        if m > MOST_ORDER:
            return f"the permutations prior takes m up to {MOST_ORDER}, not {m}: a step costs m^4 operations"
        return None

    def for_counts(self, m: int) -> Method:
        sampler = Sampler(permutations, self.prior, Batching.SERIAL, footprint=permutations.footprint)
        return Method(sampler, Indicator(m), Lengths(chains=4, draws=250, warmup=1000, thin=20))

    def local(self, m: int) -> Local:
        return Local(permutations, repeats=4, footprint=permutations.footprint)

    def require_sound(self, draws: np.ndarray) -> None:
        """Every state is a mixture of permutations."""

    def warn_of(self, shrinkage: Shrinkage) -> None:
        """How far it shrinks is set by the user's choice of terms and concentration."""
