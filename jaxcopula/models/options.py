"""The keyword arguments of the sampling functions, as editors and type checkers see them."""

from collections.abc import Callable
from typing import Protocol, TypedDict, cast, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from jaxcopula._core.driver.options import Statistic
from jaxcopula._core.seeds import Seed
from jaxcopula.data.assumptions import Margins
from jaxcopula.data.design import ByRow, Censored, Truncated
from jaxcopula.data.io.missing import Missing
from jaxcopula.margins.extreme.choice import Tails
from jaxcopula.margins.support import Bounds


@runtime_checkable
class Discrete(Protocol):
    def pmf(self, k: np.ndarray, /) -> ArrayLike: ...


OrderPrior = Callable[[int], float] | Discrete


class RunOptions(TypedDict, total=False):
    """How long to run, and what to keep. None stands for the default.

    Attributes
    ----------
    chains, draws : chains per data set, and draws kept from each. The defaults suit the model.
    warmup, thin : steps dropped at the start, and steps per kept draw
    seed : an integer or a JAX key. A chain depends on it, on its data and their index, and on its own index alone.
    keep_draws : False keeps running moments only, so memory does not grow with `draws`
    statistic : a JAX function of a matrix P as `draws` holds it, whose mean becomes `statistic_mean`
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
    bounds: Bounds
    per_year: float | None
    calibrate: bool
    missing: Missing
    serial: bool | None
    censored: Censored
    weights: ByRow
    frequencies: ByRow
    truncated: Truncated


AVERAGING = FitOptions.__optional_keys__ - RunOptions.__optional_keys__


def run_options(options: FitOptions) -> RunOptions:
    return cast(RunOptions, {name: value for name, value in options.items() if name not in AVERAGING})
