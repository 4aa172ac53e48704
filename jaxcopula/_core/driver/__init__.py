"""The one loop over kernels: warm-up, thinning, blocks of chains and data sets, cores, devices and progress."""

from jaxcopula._core.driver.contract import Batching, Sampler
from jaxcopula._core.driver.loop import Result, Run, compile_ahead, run
from jaxcopula._core.driver.options import Options

__all__ = ["Batching", "Options", "Result", "Run", "Sampler", "compile_ahead", "run"]
