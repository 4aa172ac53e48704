"""The choices that define a fit, and the combinations that cannot work."""

from typing import Any, NamedTuple

from jaxcopula.checks import MAX_ORDER, one_of, whole_number
from jaxcopula.data.margins import margins_kind
from jaxcopula.driver import Options
from jaxcopula.priors import DensityPrior, Permutations, Prior, Smooth, as_prior

PAPER_ORDER = 6
SMOOTH_ORDERS = range(9, 130)


class Model(NamedTuple):
    prior: Prior
    m: int | str | None  # None lets the smooth prior follow the sample size
    margins: Any
    basis: str
    kernel: str

    @property
    def margins_kind(self) -> str:
        return margins_kind(self.margins)


def resolve(prior: Any, m: Any, margins: Any, basis: str | None, kernel: str) -> Model:
    """Fill in the defaults, and refuse what cannot work, before any data are read."""
    one_of("kernel", kernel, ("auto", "helmert"))
    if basis is not None:
        one_of("basis", basis, ("indicator", "bernstein"))
    if isinstance(m, str) and m != "average":
        raise ValueError(f'm must be a whole number or "average", not {m!r}')
    if m is not None and not isinstance(m, str):
        m = whole_number("m", m, 2, MAX_ORDER)
    not_smooth = _against_smooth(m, margins, basis, kernel)
    prior = as_prior(("jeffreys" if not_smooth else "smooth") if prior is None else prior)
    if isinstance(prior, Smooth):
        if not_smooth:
            raise ValueError(f'prior="smooth" cannot be combined with {not_smooth}; use prior="jeffreys"')
        return Model(prior, m, "rank" if margins is None else margins, "hats", kernel)
    model = Model(prior, m or PAPER_ORDER, "empirical" if margins is None else margins, basis or "indicator", kernel)
    if reason := _conflict(model):
        raise ValueError(reason)
    return model


def _against_smooth(m: Any, margins: Any, basis: str | None, kernel: str) -> str | None:
    if m == "average":
        return 'm="average": it already averages over its own flexibility'
    if m is not None and m not in SMOOTH_ORDERS:
        return f"m={m}: its basis needs m from {SMOOTH_ORDERS[0]} to {SMOOTH_ORDERS[-1]}"
    if basis is not None:
        return f'basis="{basis}": it has a basis of its own'
    if kernel == "helmert":
        return 'kernel="helmert": it has no density on the polytope for that kernel to follow'
    if margins is not None and margins_kind(margins) == "histogram":
        return 'margins="histogram": it accounts for the margins through their ranks'
    return None


def _conflict(model: Model) -> str | None:
    kind, prior = model.margins_kind, model.prior
    sampled = kind in ("rank", "histogram")
    if model.basis == "bernstein" and sampled:
        return f'basis="bernstein" cannot be combined with margins="{kind}", which need a density constant on cells'
    if model.m == "average":
        if sampled or model.basis == "bernstein":
            other = f'margins="{kind}"' if sampled else 'basis="bernstein"'
            return f'm="average" cannot be combined with {other}: the marginal likelihood needs fixed cell counts'
        if not isinstance(prior, DensityPrior):
            return f'm="average" cannot be combined with the {prior.name} prior, which has no density to integrate'
    if isinstance(prior, Permutations):
        assert isinstance(model.m, int)
        if model.kernel == "helmert":
            return 'kernel="helmert" cannot be combined with the permutations prior, which has no density to follow'
        if prior.size(model.m) < model.m:
            return f"{prior.terms} permutations cannot cover every cell at m={model.m}; use at least {model.m} terms"
        if model.m > 32:
            return f"the permutations prior takes m up to 32, not {model.m}: a step costs m^4 operations"
    return None


def request(prior: Any, m: Any, margins: Any, basis: str | None, kernel: str, options: dict[str, Any]) -> Model:
    """Check every argument but the data, so that a mistake is reported before any work is done."""
    model = resolve(prior, m, margins, basis, kernel)
    averaging = {"m_prior", "m_max"} & options.keys()
    if averaging and model.m != "average":
        raise ValueError(f'{" and ".join(sorted(averaging))} can only be used with m="average"')
    Options.resolve({k: v for k, v in options.items() if k not in averaging}, chains=1, draws=1, warmup=0)
    return model
