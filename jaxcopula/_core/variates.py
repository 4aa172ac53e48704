"""Random variates for a batch of keys, with the batch on the last axes.

`jax.random` puts the batch first and, on a CPU, runs its generator and `log` as scalar loops. Everything here is
straight-line arithmetic that XLA fuses and vectorises. A variate depends on its own key alone.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

Words = tuple[Array, Array]
HostOrDevice = np.ndarray | Array  # a kernel's input, which NumPy prepares and a compiled program then reads

_SHORT_LOG_2 = 0.693359375  # so few bits that its product with an exponent is exact
_REPAIR_STREAMS = 2**16  # from here on, clear of those that the kernels use


def words(key: Array) -> Words:
    """The two 32-bit words of each key in an array of JAX keys."""
    data = jax.random.key_data(key)
    return data[..., -2], data[..., -1]


@jax.jit
def threefry(key: Words, x: Array, y: Array) -> Words:
    """Threefry-2x32 with 20 rounds, the generator behind `jax.random`, at the counter (x, y)."""
    schedule = (key[0], key[1], key[0] ^ key[1] ^ np.uint32(0x1BD11BDA))
    x, y = x + schedule[0], y + schedule[1]
    for group in range(5):
        for bits in ((13, 15, 26, 6), (17, 29, 16, 24))[group % 2]:
            x = x + y
            y = x ^ ((y << bits) | (y >> (32 - bits)))
        x, y = x + schedule[(group + 1) % 3], y + schedule[(group + 2) % 3] + np.uint32(group + 1)
    return x, y


def uniforms(key: Words, stream: int | Array, shape: tuple[int, ...], dtype: np.dtype) -> tuple[Array, Array]:
    """Two arrays of shape (*shape, *batch), uniform on (0, 1). Each `stream` is independent of the others."""
    full = shape + key[0].shape
    index = jnp.arange(math.prod(shape), dtype=np.uint32).reshape(shape + (1,) * key[0].ndim)
    key = lax.optimization_barrier(key)  # or whatever made the key is computed again for every variate
    spread = jnp.broadcast_to(key[0], full), jnp.broadcast_to(key[1], full)
    x, y = threefry(spread, jnp.asarray(stream, np.uint32) + np.uint32(1), index)  # stream 0 is jax.random.fold_in's
    if dtype == np.float64:  # one packed result, so that the generator runs once for both words
        packed = lax.optimization_barrier((x.astype(np.uint64) << 32) | y.astype(np.uint64))
        x, y = (packed >> 32).astype(np.uint32), packed.astype(np.uint32)
    else:
        x, y = lax.optimization_barrier((x, y))
    bits = min(32, jnp.finfo(dtype).nmant)
    return tuple(((word >> (32 - bits)).astype(dtype) + 0.5) * 2.0**-bits for word in (x, y))


@jax.jit
def log(x: Array) -> Array:
    """The logarithm of positive normal numbers, to a few units in the last place."""
    double = x.dtype == np.float64
    word, places, terms = (np.int64, 52, 10) if double else (np.int32, 23, 5)
    bits = lax.bitcast_convert_type(x, word)
    exponent = (bits - np.sqrt(0.5).astype(x.dtype).view(word)) >> places  # leaves a mantissa from that to sqrt(2)
    mantissa = lax.bitcast_convert_type(bits - (exponent << places), x.dtype)
    s = (mantissa - 1) / (mantissa + 1)
    series = _series(s * s, [2 / (2 * k + 1) for k in range(terms)])
    return exponent.astype(np.int32).astype(x.dtype) * math.log(2) + s * series


@jax.jit
def exp(x: Array) -> Array:
    """Of float32 numbers from -87 to 88, to a few units in the last place."""
    if x.dtype != np.float32:
        return jnp.exp(x)
    power = jnp.floor(x * (1 / math.log(2)) + 0.5)
    rest = x - power * _SHORT_LOG_2 - power * (math.log(2) - _SHORT_LOG_2)
    scale = lax.bitcast_convert_type((power.astype(np.int32) + 127) << 23, np.float32)
    return scale * _series(rest, [1 / math.factorial(k) for k in range(8)])


@jax.jit
def normals(u: Array, v: Array) -> tuple[Array, Array]:
    """Two independent standard normals from two uniforms, by Box and Muller."""
    half_angle = math.pi * (v - 0.5)
    square = half_angle * half_angle
    sin = half_angle * _series(square, [(-1) ** k / math.factorial(2 * k + 1) for k in range(10)])
    cos = _series(square, [(-1) ** k / math.factorial(2 * k) for k in range(11)])
    radius = jnp.sqrt(-2 * log(u))
    return radius * (1 - 2 * sin * sin), radius * 2 * sin * cos


def gammas(key: Words, stream: int, shape: Array, repairs: int) -> Array:
    """Gamma(shape, 1) variates for `shape` (m, m, *batch), or 0 where every try was rejected.

    Every cell gets two tries, and about one in a thousand fails both. Then, up to `repairs` times, one such cell of
    each matrix gets two more.
    """
    found = _try_twice(key, stream, shape)
    if not repairs:
        return found
    cells, batch = math.prod(shape.shape[:2]), shape.shape[2:]
    numbers = jnp.arange(1, cells + 1, dtype=np.int32).reshape(shape.shape[:2] + (1,) * len(batch))

    def last_failed(variates: Array) -> Array:
        return jnp.where(variates > 0, 0, numbers).max((0, 1))

    def repair(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        index, variates, failed = carry
        own = jnp.take_along_axis(shape.reshape(cells, *batch), jnp.maximum(failed - 1, 0)[None], axis=0)
        variates = jnp.where(
            numbers == failed[None, None], _try_twice(key, stream + _REPAIR_STREAMS + 2 * index, own[None]), variates
        )
        return index + 1, variates, last_failed(variates)

    start = jnp.uint32(1), found, last_failed(found)
    return lax.while_loop(lambda carry: (carry[0] <= repairs) & carry[2].any(), repair, start)[1]


def _try_twice(key: Words, stream: int | Array, shape: Array) -> Array:
    """Marsaglia and Tsang's method draws Gamma(shape + 1); a try fails less than 3% of the time.

    Given acceptance, its uniform is uniform again below the threshold, and so gives the factor U^(1/shape) that lowers
    the shape by one.
    """
    d = shape + 2 / 3
    c = lax.rsqrt(9 * d)
    cube = slack = jnp.zeros_like(d)
    tries = normals(*uniforms(key, stream, shape.shape[:2], shape.dtype))
    for z, u in zip(tries, uniforms(key, stream + 1, shape.shape[:2], shape.dtype), strict=True):
        root = jnp.maximum(1 + c * z, 1e-10)
        v = root * root * root
        gap = log(u) - z * z / 2 - d * (1 - v + log(v))
        cube, slack = jnp.where(gap < 0, v, cube), jnp.where(gap < 0, gap, slack)
    # One result behind a barrier, or XLA repeats the tests for each use.
    return lax.optimization_barrier(d * cube * jnp.exp(slack / shape))


def _series(x: Array, coefficients: list[float]) -> Array:
    result = jnp.full_like(x, coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        result = result * x + coefficient
    return result
