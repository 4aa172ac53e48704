"""Simulation studies: of the mean integrated squared error (MISE) of estimators, and of the coverage of intervals."""

from jaxcopula.study.bayes import Bayes
from jaxcopula.study.coverage import coverage_study
from jaxcopula.study.questions import Asked, Exceedance, Question
from jaxcopula.study.run import mise_study
from jaxcopula.study.table import CoverageRow, CoverageTable, MiseTable, Row

__all__ = [
    "Asked",
    "Bayes",
    "CoverageRow",
    "CoverageTable",
    "Exceedance",
    "MiseTable",
    "Question",
    "Row",
    "coverage_study",
    "mise_study",
]
