"""How the rows came about, where they are not independent, exact and of equal weight."""

from dataclasses import dataclass, fields, replace

import numpy as np

from jaxcopula.arrays import read_only

RIGHT, LEFT = 1, -1  # a flag says on which side of the given value the true one lies
MOST_FREQUENCY = 1e11


@dataclass(frozen=True, eq=False)
class Design:
    """Arrays with an entry for each row. Each is None where it would say nothing.

    Attributes
    ----------
    censored : (n, columns) flags: 1 if the true value is above the one given, -1 if below, and otherwise 0
    weights : sampling weights, scaled to a mean of 1
    frequencies : how many rows each one stands for
    times : for rows in time order, each one's place in the table that was given
    """

    censored: np.ndarray | None = None
    weights: np.ndarray | None = None
    frequencies: np.ndarray | None = None
    times: np.ndarray | None = None

    def __bool__(self) -> bool:
        return bool(self.arrays())

    def arrays(self) -> dict[str, np.ndarray]:
        found = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: array for name, array in found.items() if array is not None}

    def take(self, rows: np.ndarray | slice) -> "Design":
        return Design(**{name: read_only(array[rows]) for name, array in self.arrays().items()})

    def of_columns(self, axes: list[int]) -> "Design":
        return self if self.censored is None else replace(self, censored=self.censored[:, axes])

    def counts(self, n: int) -> np.ndarray:
        return np.ones(n) if self.frequencies is None else self.frequencies

    def masses(self, n: int) -> np.ndarray:
        """What each of the n rows weighs in all."""
        return self.counts(n) if self.weights is None else self.counts(n) * self.weights

    def flags(self, n: int, columns: int = 2) -> np.ndarray:
        return np.zeros((n, columns), np.int8) if self.censored is None else self.censored

    def counted(self, n: int) -> np.ndarray:
        """Whether each row weighs anything."""
        amounts = [each for each in (self.weights, self.frequencies) if each is not None]
        return np.all([np.ones(n), *amounts], axis=0)

    def total(self, chosen: np.ndarray) -> int:
        """How many rows the `chosen` stand for, though their frequencies have not been checked."""
        return round(np.nansum(np.clip(self.counts(len(chosen))[chosen], 0, MOST_FREQUENCY)))

    def for_rows(self, places: np.ndarray, absent: np.ndarray) -> "Design":
        """Checked, for the rows at `places` of a table where values are `absent`, whose flags then say nothing."""
        design = self if self.censored is None else replace(self, censored=np.where(absent, 0, self.censored))
        return design.take(places).checked(places)

    def checked(self, places: np.ndarray) -> "Design":
        """In its standard form. `places` are those of the rows in the table that was given, for the messages."""

        def require(name: str, sound: np.ndarray, wanted: str) -> None:
            if not sound.all():
                where = tuple(np.argwhere(~sound)[0])
                value = getattr(self, name)[where]
                found = "a missing value" if np.isnan(value) else f"{value:g}"
                raise ValueError(f"{name} has {found} at row index {places[where[0]]}; {wanted}")

        censored, weights, frequencies = self.censored, self.weights, self.frequencies
        if frequencies is not None:
            whole = (frequencies > 0) & (frequencies <= MOST_FREQUENCY) & (frequencies == np.floor(frequencies))
            require("frequencies", whole, "each must be a whole number from 0 to 1e11; sampling weights go in weights=")
            if self.times is not None:
                raise ValueError("serial=True cannot be combined with frequencies: repeated rows have no time order")
        if censored is not None:
            wanted = "a flag is 1 or True if the true value is above the one given, -1 if below, and 0 if it is exact"
            require("censored", np.isin(censored, (LEFT, 0, RIGHT)), wanted)
            censored = read_only(censored.astype(np.int8)) if censored.any() else None
        if weights is not None and len(weights):
            require("weights", (weights > 0) & (weights < np.inf), "each must be finite and not negative")
            weights = weights / weights.max()
            # Rounded, so that their scale leaves no trace even in the last digits.
            weights = (weights / np.average(weights, weights=frequencies)).astype(np.float32).astype(np.float64)
            weights = read_only(np.maximum(weights, 1e-30)) if np.ptp(weights) else None
        return Design(censored, weights, frequencies, self.times)
