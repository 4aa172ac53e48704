"""The result of a fit: one object in front of its draws, answers and reports."""

from jaxcopula.answers.answer import Answer
from jaxcopula.answers.goodness import Check
from jaxcopula.posterior.batch import PosteriorBatch
from jaxcopula.posterior.result import Posterior, load
from jaxcopula.reports.summary import Summary

__all__ = ["Answer", "Check", "Posterior", "PosteriorBatch", "Summary", "load"]
