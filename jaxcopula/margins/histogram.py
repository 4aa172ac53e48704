"""Histogram margins, which were sampled together with the copula."""

import numpy as np

from jaxcopula.data.assumptions import Histogram
from jaxcopula.margins import empirical
from jaxcopula.margins.base import MarginDraws, Piecewise, Source


def sampled_margins(source: Source) -> list[MarginDraws]:
    if source.sampled is None or not isinstance(source.assumed, Histogram):  # the draws were not kept
        return list(empirical.resampled_margins(source))
    cdfs = np.clip(source.sampled.reshape(-1, *source.sampled.shape[2:]), 0, 1)
    return [
        Piecewise(source.names[axis], edges, cdfs[:, axis, : len(edges)])
        for axis, edges in enumerate(source.assumed.edges)
    ]
