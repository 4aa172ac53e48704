"""The prior over m, and the search for the orders that hold its posterior."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from jaxcopula.checks import ModelWarning, warn
from jaxcopula.data.counts import count_all
from jaxcopula.data.observations import Observations
from jaxcopula.driver import Options
from jaxcopula.inference import evidence
from jaxcopula.inference.model import Model
from jaxcopula.posterior.result import Averaging
from jaxcopula.priors import density_prior

NEGLIGIBLE = 1e-3  # posterior mass that may be left beyond the last order, or in an order that is not sampled
LEAST_SEARCHED = 6  # coarser grids can miss a dependence altogether
LOOK_BACK = 3  # the evidence jumps about with the cell edges, so the tail is judged on the best of the last few
EVIDENCE_DRAWS = 3200
HORIZON = 5000  # orders over which the prior is normalised


class Search(NamedTuple):
    """Arrays (data sets, orders), from m = 1; the evidence is NaN beyond where a data set's search stopped."""

    log_evidence: np.ndarray
    mcse: np.ndarray
    log_prior: np.ndarray  # (HORIZON,)

    def averaging(self, index: int) -> Averaging:
        count = int(np.isfinite(self.log_evidence[index]).sum())
        values, errors = self.log_evidence[index, :count], self.mcse[index, :count]
        joint = values + self.log_prior[:count]
        factor = special.logsumexp(joint[1:]) - special.logsumexp(self.log_prior[1:])
        tables = (dict(enumerate(x.tolist(), 1)) for x in (special.softmax(joint), values, errors))
        return Averaging(*tables, float(factor))  # type: ignore[call-arg, arg-type]


def search_orders(
    model: Model, datasets: Sequence[Observations], log_prior: np.ndarray, most: int, options: Options
) -> Search:
    """Raise m until what the prior leaves beyond it, at the evidence of the last few orders, is negligible."""
    values, errors, effective = np.full((3, len(datasets), most), np.nan)
    active = np.arange(len(datasets))
    for m in range(1, most + 1):
        counts = count_all([datasets[index] for index in active.tolist()], m, model.margins)
        found = evidence.log_evidence(counts, density_prior(model.prior), EVIDENCE_DRAWS, options.seed, active)
        values[active, m - 1], errors[active, m - 1], effective[active, m - 1] = found
        beyond = values[active, max(0, m - LOOK_BACK) : m].max(1) + special.logsumexp(log_prior[m:])
        with np.errstate(invalid="ignore"):
            lost = special.expit(beyond - special.logsumexp(values[active, :m] + log_prior[:m], axis=1))
        if m >= min(LEAST_SEARCHED, most):
            active = active[~(lost < NEGLIGIBLE)]
        if not len(active):
            break
    else:
        if not np.isfinite(log_prior[:most]).any():
            raise ValueError(f"m_prior gives no mass to the orders up to m_max={most}")
        which = "" if len(datasets) == 1 else f" for {len(active)} of {len(datasets)} data sets"
        warn(f"the search over m stopped at {most}{which}, which may cut off posterior mass; raise m_max", ModelWarning)
    joint = np.nan_to_num(values, nan=-np.inf) + log_prior[:most]
    evidence.warn_if_unreliable(effective[joint > joint.max(1, keepdims=True) + np.log(NEGLIGIBLE)].min())
    return Search(values, errors, log_prior)


def log_order_prior(m_prior: Callable[[int], float] | Any) -> np.ndarray:
    """The default is 2^-m, which gives independence and dependence equal odds."""
    orders = np.arange(1, HORIZON + 1)
    if m_prior is None:
        return orders * np.log(0.5)
    if hasattr(m_prior, "pmf"):
        weights = np.asarray(m_prior.pmf(orders), np.float64)
    elif callable(m_prior):
        weights = np.array([_weight(m_prior, m) for m in orders.tolist()])
    else:
        raise ValueError(f"m_prior must be a function of m or a discrete SciPy distribution, not {m_prior!r}")
    if not (np.isfinite(weights).all() and weights.min() >= 0 and weights[1:].any()):
        raise ValueError("m_prior must give finite weights that are not negative, and some weight to an m above 1")
    with np.errstate(divide="ignore"):
        return np.log(weights / weights.sum())


def _weight(m_prior: Callable[[int], float], m: int) -> float:
    try:
        return float(m_prior(m))
    except OverflowError:  # a factorial or a power, far out in the tail
        return 0.0
