"""The estimators that the default one is compared with."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pyvinecopulib as pv

import jaxcopula as jc


def tll(method: str, data: np.ndarray) -> Any:
    """pyvinecopulib's transformation local likelihood estimator, with its default bandwidth."""
    controls = pv.FitControlsBicop(family_set=[pv.BicopFamily.tll], nonparametric_method=method)
    return pv.Bicop.from_data(np.asfortranarray(jc.pseudo_observations(data)), controls)


TLL: dict[str, Callable[[np.ndarray], Any]] = {
    "tll constant": partial(tll, "constant"),
    "tll quadratic": partial(tll, "quadratic"),
}
PEERS: dict[str, Any] = {**TLL, "beta": "beta"}
