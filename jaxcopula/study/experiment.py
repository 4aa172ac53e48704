"""The cells of a study, and the samples drawn in each."""

import numbers
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Protocol, TypeVar

import jax
import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from jaxcopula._core.arrays import slices
from jaxcopula._core.checks import MAX_ROWS, MIN_ROWS, whole_number
from jaxcopula._core.dispatch import is_numeric, own_settings
from jaxcopula._core.fingerprint import fingerprint
from jaxcopula._core.seeds import generator, seed_words
from jaxcopula._core.stages import power_of_two_below
from jaxcopula.copulas.base import Copula
from jaxcopula.copulas.foreign import AnyCopula
from jaxcopula.data.assumptions import quantile_function
from jaxcopula.study.batch import ROUNDS, Inputs, Simulation, samples_of
from jaxcopula.study.quadrature import SHIFTS, Grids
from jaxcopula.study.quantiles import Quantiles

Entry = TypeVar("Entry")
SMALLEST_BATCH = 64


class Truth(AnyCopula, Protocol):
    """A copula that a study can sample from."""

    def sample(self, n: int, seed: int, /) -> ArrayLike: ...


Models = Mapping[str, Truth | tuple[Callable[[float], Truth], Iterable[float]]]
MarginChoice = str | Sequence[object]  # "known", "unknown", or a pair of distributions with `ppf` or `icdf`


class Cell(NamedTuple):
    """One model, sample size and choice of margins."""

    label: str
    parameter: float | None
    n: int
    margins_label: str
    model: Truth
    margins: Quantiles | None  # None when they are known
    answers: np.ndarray = np.zeros(0)  # the true ones, to any questions that are asked

    @property
    def labels(self) -> tuple[str, float | None, int, str]:
        return self.label, self.parameter, self.n, self.margins_label

    def __str__(self) -> str:
        parameter = "" if self.parameter is None else f"({self.parameter:g})"
        return f"{self.label}{parameter}, n={self.n}, {self.margins_label} margins"

    def split(self, replicates: int, most: int | None = None) -> list[range]:
        """The replicates, in batches of bounded memory."""
        return [range(replicates)[part] for part in slices(replicates, min(self._largest_batch, most or replicates))]

    def draw(self, replicates: range, seed: list[int], grid: int) -> Inputs:
        """What the device needs to simulate these replicates; or the samples, if only the host can draw them."""
        size = min(max(1 << (len(replicates) - 1).bit_length(), SMALLEST_BATCH), self._largest_batch)
        indices = np.minimum(replicates.start + np.arange(size), replicates[-1])
        # Margins stay out of the seed, so that comparisons across them are paired too.
        base = int(fingerprint((seed, self.label, self.parameter, self.n))[:15], 16)
        source: Simulation | np.ndarray
        if isinstance(self.model, Copula) and is_numeric(self.model):
            source = Simulation(jax.tree.map(np.asarray, self.model), seed_words(base), indices.astype(np.uint32))
        else:
            source = np.array([self._sample((base + index) % 2**31) for index in replicates])[indices - indices[0]]
        quantiles = None if self.margins is None else self.margins.tables
        if self.margins is not None and quantiles is None:
            with own_settings():
                points = np.asarray(samples_of(source, self.n))
            source = self.margins.apply(points)
        grids = Grids.of(range(replicates.start, replicates.start + size), grid)
        truths = grids.cdfs([self.model] * min(SHIFTS, len(replicates))) if grid else np.zeros(0)
        seeds = generator(base + replicates.start).integers(2**32, size=(ROUNDS, 2, 2), dtype=np.uint32)
        return Inputs(
            self.n,
            self.margins is None,
            source,
            quantiles,
            grids,
            np.resize(truths, (SHIFTS, grid, grid)),
            seeds,
            np.array(len(replicates)),
            self.answers,
        )

    @property
    def _largest_batch(self) -> int:
        return power_of_two_below(2**21 // max(self.n, 2**11))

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
        margins = {margins if isinstance(margins, str) else "unknown": margins}
    quantiles = {name: _margins(pair) for name, pair in labelled("margins", margins).items()}
    cells = [
        Cell(label, parameter, n, name, model, pair)
        for label, entry in labelled("models", models).items()
        for parameter, model in _members(label, entry)
        for n in sizes
        for name, pair in quantiles.items()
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


def _margins(pair: MarginChoice) -> Quantiles | None:
    if isinstance(pair, str) and pair == "known":
        return None
    if isinstance(pair, str) and pair in ("unknown", "rank"):
        return Quantiles(special.ndtri, special.ndtri)
    if isinstance(pair, tuple | list) and len(pair) == 2:
        first, second = map(quantile_function, pair)
        if first and second:
            return Quantiles(first, second)
    raise ValueError(
        f'margins must be "known", a pair of SciPy distributions, "unknown", or a dict of those, not {pair!r}'
    )
