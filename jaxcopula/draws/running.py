"""What is known of a posterior whether or not its draws were kept."""

from typing import NamedTuple

import numpy as np


class Running(NamedTuple):
    """What the driver tracks as it goes. The arrays describe the coefficients."""

    mean: np.ndarray
    sd: np.ndarray
    mcse: np.ndarray  # from the spread of the half chains' means, so rough with few chains
    rhat: float  # the worst plain split R-hat
    acceptance: float


class Averaging(NamedTuple):
    """The weights of a fit with m="average", each a dict over m."""

    probabilities: dict[int, float]
    log_evidence: dict[int, float]
    log_evidence_mcse: dict[int, float]
    log_bayes_factor: float  # of dependence (m > 1) against independence (m = 1)
