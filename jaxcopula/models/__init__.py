"""The models, each in a folder of its own: what it refuses, its kernel and input, its draws and its warnings.

A new model of two columns is a subclass of `Model` and its line in `MODELS`.
"""

from jaxcopula._core.checks import ModelWarning, one_of, warn
from jaxcopula._core.driver import Options
from jaxcopula.data.assumptions import margins_kind
from jaxcopula.data.design import PLAIN, About
from jaxcopula.models.base import Model, Request
from jaxcopula.models.checkerboard.average import AveragedModel
from jaxcopula.models.checkerboard.bernstein import BernsteinModel
from jaxcopula.models.checkerboard.histogram import HistogramModel
from jaxcopula.models.checkerboard.model import CheckerboardModel
from jaxcopula.models.checkerboard.rank import RankModel
from jaxcopula.models.options import AVERAGING, FitOptions, run_options
from jaxcopula.models.record import PairRecord
from jaxcopula.models.smooth.model import SmoothModel, obstacle

# The first to claim a request gets it.
MODELS: list[type[Model]] = [SmoothModel, BernsteinModel, RankModel, HistogramModel, AveragedModel, CheckerboardModel]


def choose(request: Request) -> Model:
    """The model for a request, or the error that says why it cannot work. No data are needed."""
    model = next(model for model in MODELS if model.claims(request))(request)
    if reason := model.refusal():
        raise ValueError(reason)
    return model


def checked_model(request: Request, options: FitOptions, about: About = PLAIN) -> Model:
    """Check every argument but the data, so that a mistake is reported before any work is done."""
    model = choose(request)
    if request.tails is not None and (kind := margins_kind(model.margins)) not in ("rank", "empirical"):
        raise ValueError(f"tails= extends empirical margins, so it cannot be combined with {kind} ones")
    require_support(model, about.given())
    misplaced = AVERAGING & options.keys()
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


def log_bayes_factor(post: PairRecord, hypothesis: str) -> float:
    """In its favour, from the model that made the fit."""
    one_of("hypothesis", hypothesis, ("independence", "exchangeability"))
    for model in MODELS:
        if (found := model.log_bayes_factor(post, hypothesis)) is not None:
            return found
    raise ValueError(f"the probability of {hypothesis} needs a fit of rows under the default prior, or a family")
