"""The search for the orders that hold the posterior over m."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from jaxcopula.checks import ModelWarning, warn
from jaxcopula.data.observations import Observations
from jaxcopula.draws.running import Averaging
from jaxcopula.driver import Options, compile_ahead
from jaxcopula.inference import evidence
from jaxcopula.models.average import AveragedModel
from jaxcopula.priors import density_prior

NEGLIGIBLE = 1e-3  # posterior mass that may be left beyond the last order, or in an order that is not sampled
LEAST_SEARCHED = 6  # coarser grids can miss a dependence altogether
LOOK_BACK = 3  # the evidence jumps about with the cell edges, so the tail is judged on the best of the last few
EVIDENCE_DRAWS = 3200


class Search(NamedTuple):
    """Arrays (data sets, orders), from m = 1; the evidence is NaN beyond where a data set's search stopped."""

    log_evidence: np.ndarray
    mcse: np.ndarray
    log_prior: np.ndarray  # over far more orders

    def averaging(self, index: int) -> Averaging:
        count = int(np.isfinite(self.log_evidence[index]).sum())
        values, errors = self.log_evidence[index, :count], self.mcse[index, :count]
        joint = values + self.log_prior[:count]
        factor = special.logsumexp(joint[1:]) - special.logsumexp(self.log_prior[1:])
        return Averaging(_by_order(special.softmax(joint)), _by_order(values), _by_order(errors), float(factor))


def _by_order(values: np.ndarray) -> dict[int, float]:
    return dict(enumerate(values.tolist(), 1))


def search_orders(
    model: AveragedModel, datasets: Sequence[Observations], log_prior: np.ndarray, most: int, options: Options
) -> Search:
    """Raise m until what the prior leaves beyond it, at the evidence of the last few orders, is negligible."""
    values, errors, effective = np.full((3, len(datasets), most), np.nan)
    active = np.arange(len(datasets))
    prior, certain = density_prior(model.prior), range(3, min(LEAST_SEARCHED, most) + 1)
    compile_ahead(evidence.importance_run(np.zeros((1, m, m)), prior, EVIDENCE_DRAWS, options.seed) for m in certain)
    for m in range(1, most + 1):
        counts = model.count(datasets, active, m)
        found = evidence.log_evidence(counts, prior, EVIDENCE_DRAWS, options.seed, active)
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
