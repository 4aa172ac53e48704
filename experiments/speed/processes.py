"""Fresh interpreters to measure in. This module imports nothing that starts threads, which would escape the pinning."""

import multiprocessing
import os
from collections.abc import Callable, Collection
from concurrent.futures import ProcessPoolExecutor
from typing import TypeVar

Result = TypeVar("Result")


def fresh_process(cores: Collection[int] | None = None) -> ProcessPoolExecutor:
    """One new interpreter, with no compilation cache, that may run on `cores` alone."""
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _isolate, (cores,))


def in_fresh_process(function: Callable[..., Result], *arguments: object) -> Result:
    with fresh_process() as process:
        return process.submit(function, *arguments).result()


def _isolate(cores: Collection[int] | None) -> None:
    os.environ.update(JAX_ENABLE_COMPILATION_CACHE="false", XLA_PYTHON_CLIENT_PREALLOCATE="false")
    if cores:
        os.sched_setaffinity(0, cores)
