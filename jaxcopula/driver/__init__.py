"""The one loop over kernels: warm-up, thinning, blocks of chains and data sets, cores, devices and progress."""

from jaxcopula.driver.layout import Batching, Sampler
from jaxcopula.driver.loop import Result, run
from jaxcopula.driver.options import Options

__all__ = ["Batching", "Options", "Result", "Sampler", "run"]
