"""The result of a fit, and all that can be asked of it."""

from jaxcopula.posterior.batch import PosteriorBatch
from jaxcopula.posterior.result import Posterior

__all__ = ["Posterior", "PosteriorBatch"]
