"""The frequentist estimators that the Bayes estimate is compared with."""

from jaxcopula.estimators.beta import empirical_beta
from jaxcopula.estimators.checkerboard import deheuvels
from jaxcopula.estimators.kernel import gaussian_kernel

__all__ = ["deheuvels", "empirical_beta", "gaussian_kernel"]
