"""The six parametric families of the paper's simulation study."""

from jaxcopula.families.base import Family
from jaxcopula.families.clayton import Clayton
from jaxcopula.families.frank import Frank
from jaxcopula.families.gaussian import Gaussian
from jaxcopula.families.gaussian_cross import GaussianCross
from jaxcopula.families.gaussian_diamond import GaussianDiamond
from jaxcopula.families.gumbel import Gumbel

__all__ = ["Clayton", "Family", "Frank", "Gaussian", "GaussianCross", "GaussianDiamond", "Gumbel"]
