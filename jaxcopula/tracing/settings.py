"""The JAX settings that the package's own programs need, whatever the user has chosen."""

from collections.abc import Iterator
from contextlib import contextmanager

import jax


@contextmanager
def own_settings() -> Iterator[None]:
    """For this thread alone, so each worker thread enters it too.

    The kernels mix integers with floats, and mark a void proposal with NaN or -inf.
    """
    with (
        jax.enable_x64(True),
        jax.numpy_dtype_promotion("standard"),
        jax.default_matmul_precision("highest"),
        jax.debug_nans(False),
        jax.debug_infs(False),
        jax.debug_key_reuse(False),
        jax.disable_jit(False),
        jax.threefry_partitionable(True),
    ):
        yield
