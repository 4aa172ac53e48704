"""Student's t for both kinds of array. JAX has no quantile for it, and no derivative in the degrees of freedom.

In s = sign(t) sqrt(df log(1 + t^2 / df)), the density is the normal one times a smooth factor. So one short Gauss rule
gives the tail for any df >= 1 and at any depth, and its derivatives too.
"""

import jax
import numpy as np
from scipy import special

from jaxcopula._core.dispatch import either, repeat, xp
from jaxcopula._core.special import betaln, exprel, log1p_ratio

_NODES, _WEIGHTS = special.roots_sh_legendre(32)
_REACH = 76.0  # the rule ends where s^2 has grown by this much, and the density has fallen below rounding
_NEWTON_STEPS = 5


def log_density(df: float, t: np.ndarray) -> np.ndarray:
    return -(df + 1) / 2 * xp.log1p(t**2 / df) - betaln(df / 2, 0.5) - xp.log(df) / 2


def _log_tail(df: float, s: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The logarithm of the mass above s >= 0, and its derivatives in s and in df."""
    start = xp.append(s, 0)[:, None]  # the last one gives the constant
    length = _REACH / (xp.sqrt(start**2 + _REACH) + start)
    steps = length * _NODES[None]
    x = (start + steps) ** 2 / df
    ratio = exprel(-x)
    terms = length * _WEIGHTS[None] * xp.exp(-steps * (start + steps / 2)) / xp.sqrt(ratio)
    total = terms.sum(1)
    in_df = (terms * (xp.exp(-x) / ratio - 1)).sum(1) / (2 * df * total)
    tail = xp.log(total[:-1] / (2 * total[-1])).reshape(s.shape) - s**2 / 2
    in_s = -1 / (total[:-1].reshape(s.shape) * xp.sqrt(exprel(-(s**2) / df)))
    return tail, in_s, (in_df[:-1] - in_df[-1]).reshape(s.shape)


@jax.custom_jvp
def _tail(df: float, s: np.ndarray) -> np.ndarray:
    return xp.exp(_log_tail(df, s)[0])


@_tail.defjvp
def _tail_derivative(at: tuple, changes: tuple) -> tuple[np.ndarray, np.ndarray]:
    log_tail, in_s, in_df = _log_tail(*at)
    return xp.exp(log_tail), xp.exp(log_tail) * (in_df * changes[0] + in_s * changes[1])


@jax.custom_jvp
def _tail_inverse(df: float, p: np.ndarray) -> np.ndarray:
    def newton(s: np.ndarray) -> np.ndarray:
        log_tail, in_s, _ = _log_tail(df, s)
        return s - (log_tail - xp.log(p)) / in_s

    return repeat(_NEWTON_STEPS, newton, xp.sqrt(-2 * xp.log(2 * p)))  # from above, since the function is concave


@_tail_inverse.defjvp
def _tail_inverse_derivative(at: tuple, changes: tuple) -> tuple[np.ndarray, np.ndarray]:
    (df, p), s = at, _tail_inverse(*at)
    _, in_s, in_df = _log_tail(df, s)
    return s, (changes[1] / p - in_df * changes[0]) / in_s


@jax.jit
def _cdf_in_jax(df: float, t: np.ndarray) -> np.ndarray:
    s = t * xp.sqrt(log1p_ratio(t**2 / df))
    tail = _tail(df, xp.where(t > 0, s, -s))
    return xp.where(t > 0, 1 - tail, tail)


@jax.jit
def _lower_quantile_in_jax(df: float, p: np.ndarray) -> np.ndarray:
    s = _tail_inverse(df, p)
    return -s * xp.sqrt(exprel(s**2 / df))


def _lower_quantile(df: float, p: np.ndarray) -> np.ndarray:
    """For p up to 1/2. A Newton step adds the digits that older SciPy lacks."""
    t = special.stdtrit(df, p)
    return t - (special.stdtr(df, t) - p) * np.exp(-log_density(df, t))


cdf = either(special.stdtr, _cdf_in_jax)
lower_quantile = either(_lower_quantile, _lower_quantile_in_jax)
