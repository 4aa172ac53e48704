"""The posterior probability that the copula is of some kind."""

import math
import numbers
from typing import Self

import numpy as np
from scipy.special import expit

from jaxcopula import models
from jaxcopula.models import varied
from jaxcopula.models.record import PairRecord, Record
from jaxcopula.posterior.answers.questions import counted_rows


class Probability(float):
    """A posterior probability, as a number that also holds what it came from.

    Attributes
    ----------
    hypothesis : its name
    prior_odds : of the hypothesis against its alternative
    log_bayes_factor : in its favour
    """

    hypothesis: str
    log_bayes_factor: float
    prior_odds: float

    def __new__(cls, hypothesis: str, log_bayes_factor: float, prior_odds: float) -> Self:
        self = super().__new__(cls, expit(log_bayes_factor + math.log(prior_odds)))
        self.hypothesis, self.log_bayes_factor, self.prior_odds = hypothesis, log_bayes_factor, prior_odds
        return self

    def __reduce__(self) -> tuple[type[Self], tuple[str, float, float]]:
        return type(self), (self.hypothesis, self.log_bayes_factor, self.prior_odds)

    def __repr__(self) -> str:
        factor = f"{self.bayes_factor:.3g}" if abs(self.log_bayes_factor) < 100 else f"exp({self.log_bayes_factor:.0f})"
        return (
            f"P({self.hypothesis}) = {self:.3g}, from prior odds of {self.prior_odds:g} and a Bayes factor of {factor}"
        )

    @property
    def bayes_factor(self) -> float:
        """How many times as likely the rows are under the hypothesis as under its alternative."""
        return math.exp(self.log_bayes_factor) if self.log_bayes_factor < 700 else math.inf


def probability(post: Record, hypothesis: str, *, prior_odds: float = 1.0) -> Probability:
    """The posterior probability of a hypothesis about the copula, with its Bayes factor.

    Parameters
    ----------
    hypothesis : for a pair, "independence" or "exchangeability", which is that C(u, v) = C(v, u); and for a fit with
        covariates, "dependence varies", in any pair of a vine's first tree
    prior_odds : of the hypothesis against its alternative, which is the rest of the fit's prior

    Returns
    -------
    A `Probability`: a float that also has a `bayes_factor`.

    Examples
    --------
    >>> post = jc.fit(jc.families.Tawn(4.0, 0.4, 1.0).sample(200))
    >>> post.probability("exchangeability") < 0.05
    True
    """
    if isinstance(prior_odds, bool) or not isinstance(prior_odds, numbers.Real) or not 0 < float(prior_odds) < math.inf:
        raise ValueError(f"prior_odds must be a positive number, not {prior_odds!r}")
    if hypothesis == "dependence varies":
        return Probability(hypothesis, _of_variation(post), float(prior_odds))
    if not isinstance(post, PairRecord) or post.dataset is not None and counted_rows(post) is None:
        raise ValueError(
            f"the probability of {hypothesis} needs a pair whose rows have no covariates and no truncation"
        )
    return Probability(hypothesis, models.log_bayes_factor(post, hypothesis), float(prior_odds))


def _of_variation(fit: Record) -> float:
    """The log Bayes factor, where the pairs vary independently and each is as likely to as not."""
    if not (logs := [curve.log_bayes_factor for curve in varied.regression_of(fit).dependence.values()]):
        raise ValueError("no covariate acts on the dependence of this fit")
    total = sum(np.logaddexp(0, logs))
    return float(logs[0] if len(logs) == 1 else total + np.log(-np.expm1(-total)) - np.log(2.0 ** len(logs) - 1))
