"""The Gaussian kernel estimator, C(u, v) = F(F1^-1(u), F2^-1(v)) with F a kernel estimate of the joint cdf."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import lax
from numpy.typing import ArrayLike
from scipy.special import ndtri, softmax

from jaxcopula._core.arrays import blockwise, read_only
from jaxcopula._core.dispatch import xp
from jaxcopula._core.special import ndtr
from jaxcopula.data.dataset import Data, sorted_rows
from jaxcopula.estimators.mixture import Column, Margin, ProductMixture

_REACH = 9  # bandwidths, beyond which a kernel's mass is below rounding
_WIDEST = 1e12  # bandwidths that a column may span before rounding blurs single kernels


def gaussian_kernel(data: Data, bandwidth: ArrayLike | None = None) -> "GaussianKernel":
    """The Gaussian kernel estimator (section 1 of Guillotte and Perron).

    Unlike the rank estimators, it changes under nonlinear maps of the margins.

    Parameters
    ----------
    data : two columns, in any form that `fit` takes
    bandwidth : one positive number or one per column, in the data's units
        By default s n^(-1/5), with s the column's sample standard deviation.

    Returns
    -------
    A `Copula`. Each point costs O(n) time.

    Examples
    --------
    >>> jc.gaussian_kernel([[1, 10], [2, 30], [3, 20]], bandwidth=(0.5, 5)).bandwidth
    (0.5, 5.0)
    """
    columns = np.ascontiguousarray(sorted_rows(data).T)
    widths = _rule_of_thumb(columns) if bandwidth is None else _checked(bandwidth, columns)
    first, second = (_KernelMargin(read_only(centres)) for centres in _in_bandwidths(columns, widths))
    return GaussianKernel(first, second, (float(widths[0, 0]), float(widths[1, 0])))


def components(column: Column, u: np.ndarray) -> np.ndarray:
    """Each row's own cdf at the nodes `u`, of shape (len(u), n). The margin is inverted from a table, to about 1e-6."""
    centres = _in_bandwidths(column.values, _rule_of_thumb(column.values))
    return _KernelMargin(centres).cdfs(_tabulated_quantiles(centres, u))


@dataclass(frozen=True, eq=False, repr=False)
class GaussianKernel(ProductMixture):
    """The copula that `gaussian_kernel` returns; `bandwidth` holds one value per column, in the data's units."""

    bandwidth: tuple[float, float]


@dataclass(frozen=True, eq=False)
class _KernelMargin(Margin):
    """Positions are in bandwidths."""

    centres: np.ndarray

    def __len__(self) -> int:
        return self.centres.shape[-1]

    def position(self, u: np.ndarray) -> np.ndarray:
        from scipy.optimize.elementwise import find_root

        def log_ratio(x: np.ndarray, side: np.ndarray, tail: np.ndarray) -> np.ndarray:
            return np.log(ndtr(side[:, None] * self._offsets(x)).mean(axis=-1) / tail)

        # Matching the log of the nearer tail keeps the digits at both ends.
        levels, inverse = np.unique(np.clip(u, 1e-250, 1 - 2**-53), return_inverse=True)
        root = find_root(
            lambda *arrays: blockwise(log_ratio, len(self), *arrays),
            (self.centres.min() + ndtri(levels) - 1, self.centres.max() + ndtri(levels) + 1),
            args=(np.where(levels > 0.5, -1.0, 1.0), np.minimum(levels, 1 - levels)),
            tolerances={"xatol": 1e-15, "fatol": 1e-15},
        )
        return root.x[inverse]

    def span(self) -> tuple[float, float]:
        return self.centres.min() - _REACH, self.centres.max() + _REACH

    def cdfs(self, x: np.ndarray) -> np.ndarray:
        return ndtr(self._offsets(x))

    def shares(self, x: np.ndarray) -> np.ndarray:
        return softmax(-(self._offsets(x) ** 2) / 2, axis=-1)

    def quadrature(self) -> tuple[np.ndarray, np.ndarray]:
        # For Gaussian integrands, the trapezoid rule at half a bandwidth is exact to rounding. Gaps are skipped.
        x = np.unique(np.add.outer(np.unique(np.round(2 * self.centres)), np.arange(-2 * _REACH, 2 * _REACH + 1))) / 2
        density = blockwise(lambda block: np.exp(-(self._offsets(block) ** 2) / 2).sum(axis=-1), len(self), x)
        return x, density / density.sum()

    def draw(self, rows: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return blockwise(lambda x: self.cdfs(x).mean(axis=-1), len(self), rng.normal(self.centres[rows]))

    def _offsets(self, x: np.ndarray) -> np.ndarray:
        return x[..., :, None] - self.centres[..., None, :]


def _rule_of_thumb(columns: np.ndarray) -> np.ndarray:
    extent = xp.ptp(columns, axis=-1, keepdims=True)
    unit = xp.where(extent > 0, extent, 1)  # squares of the raw values could overflow or underflow
    spread = unit * _in_bandwidths(columns, unit).std(axis=-1, ddof=1, keepdims=True)
    return xp.where(extent > 0, spread * columns.shape[-1] ** -0.2, 1)


def _checked(bandwidth: ArrayLike, columns: np.ndarray) -> np.ndarray:
    given = np.asarray(bandwidth)
    if given.dtype.kind not in "iuf" or given.shape not in ((), (2,)) or not np.all((given > 0) & (given < np.inf)):
        raise ValueError(f"bandwidth must be a positive number, or one for each column, not {bandwidth!r}")
    widths = np.broadcast_to(given.astype(np.float64), 2)
    if np.any(widths < np.ptp(columns, axis=-1) / _WIDEST):
        raise ValueError(f"bandwidth {bandwidth!r} is below {1 / _WIDEST:g} of a column's range; use deheuvels instead")
    return widths[:, None]


def _in_bandwidths(columns: np.ndarray, widths: np.ndarray) -> np.ndarray:
    return (columns - columns.min(axis=-1, keepdims=True)) / widths


def _tabulated_quantiles(centres: np.ndarray, u: np.ndarray) -> np.ndarray:
    """Quantiles of the kernel margin with these centres, under the default bandwidth.

    Root finding would evaluate every kernel at every node several times. But the margin's Fourier series is short,
    since smoothing damps frequency w by exp(-w^2 / 2), and one inverse FFT turns it into a fine table of the cdf.
    """
    n, pad = len(centres), 5.5
    period = centres.max() + 2 * pad
    longest = np.sqrt(2 * n) * n**0.2 + 2 * pad  # no sample's range exceeds sqrt(2n) standard deviations
    terms, size = int(0.9 * longest), 2 ** int(np.ceil(np.log2(80 * longest)))
    turn = jnp.exp(-2j * np.pi * (centres + pad) / period)
    _, sums = lax.scan(lambda power, _: (power * turn, power.sum()), turn, length=terms)
    frequencies = 2 * np.pi * np.arange(1, terms + 1)
    series = sums / (1j * n * frequencies) * jnp.exp(-((frequencies / period) ** 2) / 2)
    steps = np.arange(size) / size
    waves = jnp.fft.irfft(jnp.pad(series, (1, 0)), size, norm="forward")
    # The truncated series ripples where there is no mass, but a search by halves still ends where it crosses u.
    return xp.interp(u, waves - waves[0] + steps, steps) * period - pad
