"""The cells of a study, and the samples drawn in each."""

import numbers
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from jaxcopula.arrays import blocks
from jaxcopula.checks import MAX_ROWS, MIN_ROWS, whole_number
from jaxcopula.copulas.bases import Indicator
from jaxcopula.copulas.foreign import AnyCopula
from jaxcopula.data.assumptions import quantile_function
from jaxcopula.data.counts import rank_counts, uniform_counts
from jaxcopula.study.fingerprint import fingerprint
from jaxcopula.study.quadrature import Grids, squared_distance

Entry = TypeVar("Entry")
Quantile = Callable[[np.ndarray], np.ndarray]


class Truth(AnyCopula, Protocol):
    """A copula that a study can sample from."""

    def sample(self, n: int, seed: int, /) -> ArrayLike: ...


Models = Mapping[str, Truth | tuple[Callable[[float], Truth], Iterable[float]]]
MarginChoice = str | Sequence[object]  # "known", or a pair of distributions with `ppf` or `icdf`


class Batch(NamedTuple):
    """Replicates of one cell: what an estimator is given, and what it is judged against."""

    samples: np.ndarray  # (k, n, 2)
    known: bool  # whether the samples are on the copula's scale
    grids: Grids
    truth: np.ndarray  # (k, g, g)
    seed: int  # for an estimator's own randomness

    def counts(self, m: int) -> np.ndarray:
        return (uniform_counts if self.known else rank_counts)(self.samples, m)

    def matrix_cdfs(self, matrices: np.ndarray) -> np.ndarray:
        """The cdf of each replicate's checkerboard copula on its grid."""
        basis = Indicator(matrices.shape[-1])
        return basis.cdf(self.grids.u) @ (matrices / basis.size) @ basis.cdf(self.grids.v).swapaxes(1, 2)

    def scores(self, cdfs: np.ndarray, noise: np.ndarray | float = 0.0) -> np.ndarray:
        """(2, k): each replicate's integrated squared error, and the part of it that is sampler noise."""
        return np.stack(np.broadcast_arrays(squared_distance(cdfs, self.truth), noise))


class Cell(NamedTuple):
    """One model, sample size and choice of margins."""

    label: str
    parameter: float | None
    n: int
    margins_label: str
    model: Truth
    margins: tuple[Quantile, Quantile] | None  # None when they are known

    @property
    def labels(self) -> tuple[str, float | None, int, str]:
        return self.label, self.parameter, self.n, self.margins_label

    def __str__(self) -> str:
        parameter = "" if self.parameter is None else f"({self.parameter:g})"
        return f"{self.label}{parameter}, n={self.n}, {self.margins_label} margins"

    def split(self, replicates: int) -> list[range]:
        """The replicates, in batches of bounded memory."""
        return [range(replicates)[part] for part in blocks(replicates, max(self.n, 2**11), 2**21)]

    def draw(self, replicates: range, seed: list[int], grid: int) -> Batch:
        # Margins stay out of the seed, so that comparisons across them are paired too.
        base = int(fingerprint((seed, self.label, self.parameter, self.n))[:15], 16)
        samples = np.array([self._sample((base + index) % 2**31) for index in replicates])
        if self.margins is not None:
            inside = np.clip(samples, 2**-53, 1 - 2**-53)  # the quantiles of 0 and 1 may be infinite
            samples = np.stack([quantile(inside[..., axis]) for axis, quantile in enumerate(self.margins)], axis=-1)
            if not np.isfinite(samples).all():
                raise ValueError("the margins gave quantiles that are not finite; check their parameters")
        grids = Grids.of(replicates, grid)
        return Batch(samples, self.margins is None, grids, grids.common_cdf(self.model), base + replicates.start)

    def _sample(self, seed: int) -> np.ndarray:
        points = np.asarray(self.model.sample(self.n, seed), np.float64)
        if points.shape != (self.n, 2) or not ((points >= 0) & (points <= 1)).all():
            raise ValueError(f"sample(n, seed) must give an array of shape ({self.n}, 2) with values in [0, 1]")
        return points


def make_cells(
    models: Models, sizes: int | Iterable[int], margins: MarginChoice | Mapping[str, MarginChoice]
) -> list[Cell]:
    """Every combination, after checking the arguments of `mise_study` that have these names."""
    sizes = [whole_number("a sample size", n, MIN_ROWS, MAX_ROWS) for n in (sizes if np.iterable(sizes) else [sizes])]
    if not isinstance(margins, Mapping):
        margins = {"known" if isinstance(margins, str) else "unknown": margins}
    cells = [
        Cell(label, parameter, n, name, model, _margins(pair))
        for label, entry in labelled("models", models).items()
        for parameter, model in _members(label, entry)
        for n in sizes
        for name, pair in labelled("margins", margins).items()
    ]
    if not cells:
        raise ValueError("a study needs at least one model and one sample size")
    if len({cell.labels for cell in cells}) < len(cells):
        raise ValueError("a sample size or a family's parameter is given twice")
    return cells


def labelled(name: str, entries: Mapping[str, Entry]) -> Mapping[str, Entry]:
    if not isinstance(entries, Mapping) or not entries or not all(isinstance(label, str) for label in entries):
        raise ValueError(f"{name} must be a dict with at least one entry and text labels as keys, not {entries!r}")
    return entries


def _members(label: str, entry: Any) -> Iterator[tuple[float | None, Truth]]:
    members: list[tuple[float | None, Any]] = [(None, entry)]
    if isinstance(entry, tuple | list) and len(entry) == 2 and callable(entry[0]) and np.iterable(entry[1]):
        parameters = entry[1].tolist() if hasattr(entry[1], "tolist") else list(entry[1])
        if not parameters or not all(isinstance(parameter, numbers.Real) for parameter in parameters):
            raise ValueError(f"the parameters of {label!r} must be one or more numbers, not {parameters!r}")
        members = [(float(parameter), entry[0](parameter)) for parameter in parameters]
    for parameter, model in members:
        if isinstance(model, type) or not (hasattr(model, "sample") and hasattr(model, "cdf")):
            raise ValueError(
                f"model {label!r} must be an object with sample(n, seed) and cdf(points), or a pair "
                f"(family, parameters), not {model!r}"
            )
        yield parameter, model


def _margins(pair: MarginChoice) -> tuple[Quantile, Quantile] | None:
    if isinstance(pair, str) and pair == "known":
        return None
    if isinstance(pair, tuple | list) and len(pair) == 2:
        first, second = map(quantile_function, pair)
        if first and second:
            return first, second
    raise ValueError(f'margins must be "known", a pair of SciPy distributions, or a dict of those, not {pair!r}')
