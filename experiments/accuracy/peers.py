"""The estimators that the default one is compared with."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pyvinecopulib as pv

import jaxcopula as jc


def aic(data: np.ndarray) -> pv.Bicop:
    """pyvinecopulib's default, which picks among all its families and TLL by AIC."""
    return pv.Bicop.from_data(np.asfortranarray(jc.pseudo_observations(data)))


def tll(method: str, data: np.ndarray) -> pv.Bicop:
    """pyvinecopulib's transformation local likelihood estimator, with its default bandwidth."""
    controls = pv.FitControlsBicop(family_set=[pv.BicopFamily.tll], nonparametric_method=method)
    return pv.Bicop.from_data(np.asfortranarray(jc.pseudo_observations(data)), controls)


PEERS: dict[str, Callable[[np.ndarray], pv.Bicop]] = {
    "aic": aic,
    "tll constant": partial(tll, "constant"),
    "tll quadratic": partial(tll, "quadratic"),
}


def vine(table: np.ndarray, method: str | None = None) -> pv.Vinecop:
    """pyvinecopulib's default vine, or one of TLL pairs by this `method`."""
    controls = pv.FitControlsVinecop()
    if method:
        controls = pv.FitControlsVinecop(family_set=[pv.BicopFamily.tll], nonparametric_method=method)
    return pv.Vinecop.from_data(np.asfortranarray(jc.pseudo_observations(table)), controls)


VINE_PEERS: dict[str, Callable[[np.ndarray], pv.Vinecop]] = {
    "aic": vine,
    "tll constant": partial(vine, method="constant"),
    "tll quadratic": partial(vine, method="quadratic"),
}
