"""The keyword arguments of the sampling functions, as editors and type checkers see them, and their early check."""

from typing import Any, TypedDict, cast

from numpy.typing import DTypeLike

from jaxcopula import models
from jaxcopula.checks import ModelWarning, warn
from jaxcopula.data.assumptions import Margins, margins_kind
from jaxcopula.data.described import PLAIN, About, ByRow, Censored
from jaxcopula.data.tails import Tails
from jaxcopula.driver import Options
from jaxcopula.driver.options import Statistic
from jaxcopula.models.average import OrderPrior
from jaxcopula.models.base import Model
from jaxcopula.models.request import Request
from jaxcopula.models.smooth import obstacle
from jaxcopula.priors import PriorLike
from jaxcopula.seeds import Seed
from jaxcopula.tables.missing import Missing


class RunOptions(TypedDict, total=False):
    """How long to run, and what to keep. None stands for the default.

    Attributes
    ----------
    chains, draws : chains per data set, and draws kept from each. The defaults suit the model.
    warmup, thin : steps dropped at the start, and steps per kept draw
    seed : an integer or a JAX key. A chain depends on it, on its data set's index and on its own, and nothing else.
    keep_draws : False keeps running moments only, so memory does not grow with `draws`
    statistic : a JAX function of P, whose running mean becomes `statistic_mean`
    keep_statistic : also keep its value at every draw, as `statistic_draws`
    dtype : "float64" or "float32", for the kernel's arithmetic and the draws
    memory : a budget in bytes for working arrays, which the results come on top of
    progress : show a bar on standard error once the work has lasted a few seconds
    """

    chains: int | None
    draws: int | None
    warmup: int | None
    thin: int | None
    seed: "Seed | None"
    keep_draws: bool | None
    statistic: Statistic | None
    keep_statistic: bool | None
    dtype: DTypeLike | None
    memory: int | None
    progress: bool | None


class FitOptions(RunOptions, total=False):
    """`RunOptions`, and the two that go with m="average".

    Attributes
    ----------
    m_prior : a function of m or a discrete SciPy distribution; by default 2^-m
    m_max : where the search over m stops at the latest; by default 64
    """

    m_prior: OrderPrior | None
    m_max: int


class FitArguments(FitOptions, total=False):
    """Every keyword argument of `fit`."""

    m: int | str | None
    margins: Margins | None
    basis: str | None
    kernel: str
    tails: Tails
    missing: Missing
    serial: bool | None
    censored: Censored
    weights: ByRow
    frequencies: ByRow


_AVERAGING = FitOptions.__optional_keys__ - RunOptions.__optional_keys__


def run_options(options: FitOptions) -> RunOptions:
    return cast(RunOptions, {name: value for name, value in options.items() if name not in _AVERAGING})


def split_arguments(prior: PriorLike | None, arguments: FitArguments) -> tuple[Request, About, FitOptions]:
    """Those that choose the model, those that describe the rows, and the rest."""
    given: dict[str, Any] = dict(arguments)
    request = Request.checked(prior, **{name: given.pop(name) for name in Request._fields if name in given})
    about = About(**{name: given.pop(name) for name in About._fields if name in given})
    return request, about, cast(FitOptions, given)


def checked_model(request: Request, options: FitOptions, about: About = PLAIN) -> Model:
    """Check every argument but the data, so that a mistake is reported before any work is done."""
    model = models.choose(request)
    if request.tails is not None and (kind := margins_kind(model.margins)) not in ("rank", "empirical"):
        raise ValueError(f"tails= extends empirical margins, so it cannot be combined with {kind} ones")
    require_support(model, about.given())
    misplaced = _AVERAGING & options.keys()
    if misplaced and request.m != "average":
        raise ValueError(f'{" and ".join(sorted(misplaced))} can only be used with m="average"')
    Options.resolve(run_options(options), chains=1, draws=1, warmup=0)
    if request.prior is None and (reason := obstacle(request)):
        warn(
            f"used the Jeffreys prior, which is less accurate and tail independent, since the default one cannot take "
            f'{reason}. To choose it, pass prior="jeffreys"',
            ModelWarning,
        )
    return model


def require_support(model: Model, arguments: list[str]) -> None:
    """For these of `serial`, `censored`, `weights` and `frequencies`."""
    if arguments and not model.takes_designs:
        cause = obstacle(model.request) if model.request.prior is None else f"the {model.prior.name} prior"
        raise ValueError(
            f"{' and '.join(arguments)} can only be used with the default, smooth prior, and not with {cause}"
        )
