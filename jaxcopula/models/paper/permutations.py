"""The prior of mixtures of permutations."""

from dataclasses import dataclass

import numpy as np

from jaxcopula.copulas.bases import Indicator
from jaxcopula.kernels import permutations
from jaxcopula.kernels.contract import Batching, Sampler
from jaxcopula.models.paper.moves import Local
from jaxcopula.models.problem import Lengths, Method
from jaxcopula.models.pull import Pull
from jaxcopula.priors import Permutations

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

    def warn_of(self, pull: Pull) -> None:
        """How hard it pulls is set by the user's choice of terms and concentration."""
