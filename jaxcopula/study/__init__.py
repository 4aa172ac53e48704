"""Simulation studies of the mean integrated squared error (MISE) of copula estimators."""

from jaxcopula.study.bayes import Bayes
from jaxcopula.study.run import mise_study
from jaxcopula.study.table import MiseTable, Row

__all__ = ["Bayes", "MiseTable", "Row", "mise_study"]
