"""What a `seed` argument stands for."""

import numbers
from collections.abc import Iterable
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from jaxcopula._core.checks import whole_number

if TYPE_CHECKING:
    from jax import Array

Seed: TypeAlias = "int | np.integer | Array | np.ndarray"  # an integer, or a JAX key in either of its forms
HostSeed: TypeAlias = "Seed | np.random.Generator"  # for draws that NumPy makes


def seed_words(seed: Seed) -> np.ndarray:
    """Two 32-bit words from an integer or a JAX key; `7` and `jax.random.key(7)` give the same."""
    if isinstance(seed, numbers.Integral):
        return np.array(divmod(whole_number("seed", seed, 0, 2**64 - 1), 2**32), np.uint32)
    import jax

    if isinstance(seed, jax.Array) and jax.dtypes.issubdtype(seed.dtype, jax.dtypes.prng_key):
        seed = jax.random.key_data(seed)
    words = np.asarray(seed)
    if words.dtype != np.uint32 or words.shape not in ((2,), (4,)):
        raise ValueError(f"seed must be an integer or one JAX key, not {seed!r}")
    return words[-2:]


def generator(seed: HostSeed, *stream: int) -> np.random.Generator:
    """A NumPy generator for host-side draws; `stream` separates uses of one seed."""
    if isinstance(seed, np.random.Generator):
        return seed
    return np.random.default_rng(np.random.SeedSequence(seed_words(seed).tolist(), spawn_key=stream))


def digests(arrays: Iterable[np.ndarray]) -> np.ndarray:
    """A 32-bit word for each entry of the arrays' first axis, by which different data get different streams.

    The numbers are cut to about five decimals, at places that no round number is near, so rounding leaves no trace.
    """
    total = np.zeros(1, np.uint64)
    for place, array in enumerate(arrays):
        flat = np.nan_to_num(np.asarray(array, np.float64).reshape(len(array), -1), posinf=0, neginf=0)
        factors = np.random.PCG64(place).random_raw(flat.shape[1])
        total = total + np.round(flat * (1e4 * np.pi)).astype(np.int64).view(np.uint64) @ factors
    return (total >> np.uint64(32)).astype(np.uint32)


def jax_key(seed: HostSeed) -> "Array":
    """A JAX key, which may be traced, from that or an integer."""
    import jax

    if isinstance(seed, np.random.Generator):
        raise ValueError("under jit, vmap or grad, the seed must be an integer or a JAX key, not a NumPy generator")
    if not isinstance(seed, jax.Array):
        return keys_of(seed_words(seed))
    if jax.dtypes.issubdtype(seed.dtype, jax.dtypes.prng_key) and not seed.shape:
        return seed
    if seed.dtype == np.uint32 and seed.shape in ((2,), (4,)):
        return keys_of(seed) if len(seed) == 2 else jax.random.wrap_key_data(seed, impl="rbg")
    raise ValueError(f"seed must be an integer or one JAX key, not {seed!r}")


def keys_of(words: "Array | np.ndarray") -> "Array":
    """Keys from pairs of words on the last axis, whichever generator is JAX's default."""
    import jax

    return jax.random.wrap_key_data(jax.numpy.asarray(words), impl="threefry2x32")
