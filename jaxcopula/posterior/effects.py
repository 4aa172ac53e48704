"""What varies with a fit's covariates, and by how much."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jaxcopula._core.arrays import evenly
from jaxcopula._core.checks import probability
from jaxcopula._core.display import Grid, as_html, as_text
from jaxcopula.copulas.vine.structure import Edge
from jaxcopula.data.covariates import Covariate, feature_places
from jaxcopula.models import varied
from jaxcopula.models.record import Record, VineRecord
from jaxcopula.posterior.answers.answer import median_and_bounds
from jaxcopula.text import shortened

_STRETCHES = [f"{side} tail's log {part}" for side in ("lower", "upper") for part in ("start", "scale")]


class Quantity(NamedTuple):
    """Something that may vary, as a function of its curve's values."""

    subject: str
    name: str
    curve: varied.Curve
    shown: Callable[[np.ndarray], np.ndarray] = np.asarray

    def along(self, covariates: Sequence[Covariate], place: int, values: np.ndarray) -> np.ndarray:
        """(draws, values), with the other covariates' effects at their means."""
        weights = self.curve.weights[:, feature_places(covariates)[place]]
        return self.shown(self.curve.level[:, None] + weights @ covariates[place].features(values).T)


def quantities(fit: Record) -> Iterator[Quantity]:
    regression = varied.regression_of(fit)
    for axis, effects in regression.margins.items():
        name, of_logs = fit.names[axis], " of its log" * effects.fixed.logarithmic
        yield Quantity(name, f"location{of_logs}", effects.location)
        yield Quantity(name, f"log scale{of_logs}", effects.log_scale)
        yield from (Quantity(name, *one) for one in zip(_STRETCHES, effects.log_stretches, strict=True))
    for (first, second), curve in regression.dependence.items():
        base = regression.base
        if isinstance(base, VineRecord):
            taus = base.vine_draws.edge_taus(Edge(first, second))
        else:
            taus = base.copula_draws.kendall_taus(first, second)
        subject = f"{shortened(fit.names[first], 16)} and {shortened(fit.names[second], 16)}"
        yield Quantity(subject, "Kendall's tau", curve, lambda x, taus=taus: np.tanh(np.arctanh(taus)[:, None] + x))  # type: ignore[misc]
    if regression.rate is not None and (events := fit.context.events) is not None:
        yield Quantity("windows" if events.kind == "storms" else events.kind, "log rate", regression.rate)


@dataclass(frozen=True, repr=False)
class Effects:
    """A row for each covariate and each thing that it may act on. It prints as a table.

    The effect of a number or a date is its overall slope, for one unit or one year. That of a category or a cycle is
    the difference between its highest and its lowest value.
    """

    _rows: list[dict[str, Any]]
    level: float

    def __repr__(self) -> str:
        return as_text([effects_grid(self._rows, self.level)])

    def _repr_html_(self) -> str:
        return as_html([effects_grid(self._rows, self.level)])

    def __len__(self) -> int:
        return len(self._rows)

    def __iter__(self) -> Iterator[dict[str, Any]]:
        return (dict(row) for row in self._rows)

    def to_dict(self) -> dict[str, list[Any]]:
        """Columns, for a data frame: covariate, of, quantity, per, estimate, low, high and probability."""
        return {key: [row[key] for row in self._rows] for key in (self._rows[0] if self._rows else ())}


def effects_of(fit: Record, level: float = 0.9) -> Effects:
    covariates, rows = varied.regression_of(fit).covariates, []
    for quantity in quantities(fit):
        for place in np.flatnonzero(~np.isnan(quantity.curve.chances)).tolist():
            draws, per = _size(quantity, covariates, place)
            estimate, low, high = median_and_bounds(draws, probability("level", level)).tolist()
            row = {"covariate": covariates[place].name, "of": quantity.subject, "quantity": quantity.name, "per": per}
            rows.append(
                row
                | {"estimate": estimate, "low": low, "high": high, "probability": float(quantity.curve.chances[place])}
            )
            if quantity.name.startswith("location"):  # which always has its line
                rows[-1]["probability"] = None
    return Effects(rows, level)


def _size(quantity: Quantity, covariates: Sequence[Covariate], place: int) -> tuple[np.ndarray, str]:
    covariate = covariates[place]
    if covariate.kind in ("number", "date"):
        x = np.sort(covariate.values)[evenly(len(covariate.values), 500)]
        x = x if np.ptp(x) else covariate.grid
        draws = quantity.along(covariates, place, x)
        slopes = (draws - draws[:, :1]) @ (x - x.mean()) / (len(x) * x.var())
        return slopes, "year" if covariate.kind == "date" else "unit"
    draws = quantity.along(covariates, place, grid := covariate.grid)
    low, high = draws.mean(0).argmin(), draws.mean(0).argmax()
    ends = (covariate.spelled(grid[end]) if covariate.levels else f"{grid[end]:.3g}" for end in (low, high))
    return draws[:, high] - draws[:, low], " to ".join(ends)


def effects_grid(rows: Sequence[dict[str, Any]], level: float) -> Grid:
    bounds = [f"{50 * (1 + sign * level):g}%" for sign in (-1, 1)]
    table = [["Effect of", "on", "", "per, or from", "estimate", *bounds, "P(varies)"]]
    for row in rows:
        labels = [shortened(row[key], 34) for key in ("covariate", "of", "quantity", "per")]
        chance = "-" if row["probability"] is None else f"{row['probability']:.2f}"
        table.append([*labels, *(f"{row[key] + 0.0:.3g}" for key in ("estimate", "low", "high")), chance])
    return Grid(table, 4)
