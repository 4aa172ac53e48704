"""The models, each in a module of its own: what it refuses, its kernel and input, its run lengths and its warnings.

A new model is a subclass of `Model` and its line in `MODELS`.
"""

from jaxcopula.models import average, bernstein, checkerboard, histogram, rank, smooth
from jaxcopula.models.base import Model
from jaxcopula.models.request import Request

# The first to claim a request gets it.
MODELS: list[type[Model]] = [
    smooth.SmoothModel,
    bernstein.BernsteinModel,
    rank.RankModel,
    histogram.HistogramModel,
    average.AveragedModel,
    checkerboard.CheckerboardModel,
]


def choose(request: Request) -> Model:
    """The model for a request, or the error that says why it cannot work. No data are needed."""
    model = next(model for model in MODELS if model.claims(request))(request)
    if reason := model.refusal():
        raise ValueError(reason)
    return model
