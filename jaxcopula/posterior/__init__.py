"""The result of a fit: one object in front of its draws, with every answer, the summary, the plots and its file."""

from jaxcopula.posterior.answers.answer import Answer
from jaxcopula.posterior.answers.goodness import Check
from jaxcopula.posterior.batch import PosteriorBatch
from jaxcopula.posterior.fits import Posterior, load
from jaxcopula.posterior.summary import Summary

__all__ = ["Answer", "Check", "Posterior", "PosteriorBatch", "Summary", "load"]
