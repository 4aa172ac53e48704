"""The one loop over kernels: warm-up, thinning, blocks of chains and data sets, cores, devices and progress."""

from jaxcopula.driver.loop import Result, Run, compile_ahead, run
from jaxcopula.driver.options import Options
from jaxcopula.kernels.contract import Batching, Sampler

__all__ = ["Batching", "Options", "Result", "Run", "Sampler", "compile_ahead", "run"]
