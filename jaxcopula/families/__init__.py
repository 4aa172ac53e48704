"""Parametric families: the six of the paper's simulation study, and the others that the smooth prior is built on."""

from jaxcopula.families.base import Family
from jaxcopula.families.bb1 import BB1
from jaxcopula.families.clayton import Clayton
from jaxcopula.families.frank import Frank
from jaxcopula.families.gaussian import Gaussian
from jaxcopula.families.gaussian_cross import GaussianCross
from jaxcopula.families.gaussian_diamond import GaussianDiamond
from jaxcopula.families.gumbel import Gumbel
from jaxcopula.families.joe import BB6, BB7, BB8, Joe
from jaxcopula.families.rotated import Rotated
from jaxcopula.families.student import Student
from jaxcopula.families.tawn import Tawn

__all__ = [
    "BB1",
    "BB6",
    "BB7",
    "BB8",
    "Clayton",
    "Family",
    "Frank",
    "Gaussian",
    "GaussianCross",
    "GaussianDiamond",
    "Gumbel",
    "Joe",
    "Rotated",
    "Student",
    "Tawn",
]
