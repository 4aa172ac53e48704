"""The result of a fit, and all that can be asked of it."""

from jaxcopula.posterior.answers import Answer
from jaxcopula.posterior.assessment import Check
from jaxcopula.posterior.batch import PosteriorBatch
from jaxcopula.posterior.result import Posterior
from jaxcopula.posterior.summary import Summary

__all__ = ["Answer", "Check", "Posterior", "PosteriorBatch", "Summary"]
