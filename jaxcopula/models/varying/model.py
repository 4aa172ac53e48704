"""From rows with covariates to the rows of an ordinary fit, and from that fit to one at any covariates."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from jaxcopula._core.arrays import read_only
from jaxcopula._core.names import listed, locate
from jaxcopula._core.seeds import Seed, generator
from jaxcopula.data.assumptions import Margins, is_known
from jaxcopula.data.covariates import Covariate, features_at
from jaxcopula.data.dataset import Dataset, Spans
from jaxcopula.data.marginal import Marginal
from jaxcopula.margins.extreme.choice import bounds_by_column, tails_by_column
from jaxcopula.models import varied
from jaxcopula.models.base import Request
from jaxcopula.models.record import Fitted, Record
from jaxcopula.models.varying.additive import Curve, Rows
from jaxcopula.models.varying.dependence import Working, strength_of
from jaxcopula.models.varying.margins import MarginEffects, rate_curve, standardised
from jaxcopula.models.varying.regression import Regression

# By part, by column, or by (column, part): the covariates that act there.
Acting = Mapping[str | tuple[str, str], Sequence[str] | str | None] | None
MARGIN_PARTS = ("location", "scale", "tails")
FEWEST_ROWS = 20
_NEGLIGIBLE = 0.005  # a change of strength
_STREAM = 96


class Variation:
    """Its `rows` have the margins of average conditions. A fit calls `carried` for the rows of its copula."""

    def __init__(
        self,
        given: Dataset,
        covariates: Sequence[Covariate],
        acting: Acting,
        request: Request,
        assumed: Margins | None,
        draws: int,
        seed: Seed,
    ) -> None:
        if given.total < FEWEST_ROWS:
            raise ValueError(f"too few rows: {given.total}; a fit with covariates needs at least {FEWEST_ROWS}")
        if given.design.truncated is not None:
            raise ValueError("covariates cannot be combined with truncated rows; fit each group of rows on its own")
        table, design = cast(np.ndarray, given.design.covariates), replace(given.design, covariates=None)
        self.covariates = tuple(one.for_rows(values) for one, values in zip(covariates, table.T, strict=True))
        self.given, self._acting = replace(given, design=design), _checked(acting, given.names, self.covariates)
        self._shared = Rows.of(self.covariates, design, draws, generator(seed, _STREAM, given.stream()))
        self.margins: dict[int, MarginEffects] = {}
        self.dependence: dict[tuple[int, int], Curve] = {}
        self._intervals: dict[int, np.ndarray] = {}
        values = given.with_partial.copy()
        self._known = assumed is not None and is_known(assumed)
        if not self._known:
            self._standardise(values, request)
        partial = None if given.partial is None else read_only(values[len(given) :])
        self.rows = replace(self.given, values=read_only(values[: len(given)]), partial=partial)

    def request_for(self, request: Request) -> Request:
        """A column that varies is held within its bounds when it is moved back, and not before."""
        limits = bounds_by_column(request.bounds, self.rows.names)
        kept = [None if axis in self.margins else own for axis, own in enumerate(limits)]
        return request._replace(bounds=kept if any(own is not None for own in kept) else None)

    def carried(self, rows: Dataset, edges: Sequence[tuple[int, int]]) -> Dataset:
        """The `rows`, or theirs under known margins, at one strength of dependence along each edge of a tree."""
        spans, rng = self._spans(rows), self._shared.rng
        present, flags = ~np.isnan(rows.values.T), rows.complete_design.flags(*rows.values.shape).T
        before: dict[int, np.ndarray] = {}  # each column's points, imputed within their spans
        after, bounds = spans.mean(1), np.where(flags > 0, spans[:, 0], spans[:, 1])
        changed = bool(self._intervals)
        for parent, child in _outward(edges):
            own = np.flatnonzero(present[parent] & present[child])
            working, strengths, reference = self._strength(parent, child, spans[[parent, child]][..., own], own)
            if parent not in before:
                after[parent, own] = working.first_drawn(spans[[parent, child]][..., own], strengths, rng)
                before[parent] = after[parent].copy()
            before[child] = after[child].copy()
            before[child][own] = working.drawn(before[parent][own], spans[child][:, own], strengths, rng)
            for source, target in ((before[child], after[child]), (bounds[child], bounds[child])):
                chances = working.conditional(before[parent][own], source[own], strengths)
                target[own] = working.conditional(after[parent, own], chances, reference + 0 * strengths, inverse=True)
            changed |= bool(np.abs(strengths - reference).max() > _NEGLIGIBLE)
        if not changed:
            return rows
        columns = after if self._known else [_with_ties(u, rows.marginal(axis)) for axis, u in enumerate(after)]
        return replace(rows, values=read_only(np.where(present, np.where(flags == 0, columns, bounds), np.nan).T))

    def attached(self, base: Fitted, watched: tuple[np.ndarray, Sequence[Covariate]] | None = None) -> Fitted:
        """The fit to hand out. For events, `watched` has the years in some blocks of time, and their covariates."""
        rate = None
        if watched is not None and (active := self._active("rate")):
            known = np.all([np.isfinite(one.values) for one in watched[1]], axis=0) & (watched[0] > 0)
            features = features_at(self.covariates, [one.values[known] for one in watched[1]])
            rate = rate_curve(self._shared, watched[0][known], features, active)
        regression: Regression[Record] = Regression(base, self.covariates, self.margins, self.dependence, rate)
        average = varied.with_strengths(regression, np.zeros(self._shared.features.shape[1]))
        context = replace(base.context, regression=regression)
        return cast(Fitted, varied.assembled(base, average, self.given, base.tails, context))

    def _standardise(self, values: np.ndarray, request: Request) -> None:
        names, design = self.given.names, self.given.design
        choices = zip(tails_by_column(request.tails, names), bounds_by_column(request.bounds, names), strict=True)
        for axis, (tails, limits) in enumerate(choices):
            active = {part: self._active(part, names[axis]) for part in MARGIN_PARTS}
            if active["location"] or active["scale"] or active["tails"] and tails:
                own, sample = np.flatnonzero(~np.isnan(values[:, axis])), Marginal.of(values, design, axis)
                found = standardised(names[axis], sample, self._shared.take(own), active, tails, limits)
                self.margins[axis], values[own, axis] = found.effects, found.values
                if found.intervals is not None:
                    self._intervals[axis] = np.zeros((2, len(values)))
                    self._intervals[axis][:, own] = found.intervals

    def _spans(self, rows: Dataset) -> np.ndarray:
        """(columns, 2 ends, rows). A rounded value has its whole interval, and not just its random place there."""
        spans = np.stack(Spans.of(rows, self._known), axis=1)
        for axis, intervals in self._intervals.items():
            sample, ends = rows.marginal(axis), intervals[:, : len(rows)]
            wide = ends[1] > ends[0]
            low = np.interp(ends[0, wide], sample.values, sample.ranks[:-1], left=0)
            high = np.interp(ends[1, wide], sample.values, sample.ranks[1:])
            spans[axis][:, wide] = np.clip(np.array([low, high]) / sample.total, 1e-9, 1 - 1e-9)
        return spans

    def _strength(
        self, parent: int, child: int, spans: np.ndarray, own: np.ndarray
    ) -> tuple[Working, np.ndarray, float]:
        """The working family, each row's strength, and the reference. The curve is kept."""
        rows, active = self._shared.take(own), self._active("dependence")
        if not active:
            rho = np.clip(2 * np.sin(np.pi / 6 * np.corrcoef(spans.mean(1))[0, 1]), -0.999, 0.999)
            strength = float(np.arctanh(2 / np.pi * np.arcsin(rho)))
            return Working("gaussian"), np.full(len(own), strength), strength
        working, curve, reference = strength_of(spans, rows, active)
        self.dependence[min(parent, child), max(parent, child)] = curve
        return working, reference + curve.mean_at(rows.features), reference

    def _active(self, part: str, column: str = "") -> list[int]:
        """The most specific entry counts."""
        keys = [(column, part), (column, "margins"), ("", part), ("", "margins")] if column else [("", part)]
        return next((self._acting[key] for key in keys if key in self._acting), list(range(len(self.covariates))))


def _checked(
    acting: Acting, columns: Sequence[str], covariates: Sequence[Covariate]
) -> dict[tuple[str, str], list[int]]:
    if not isinstance(acting, Mapping | None):
        raise ValueError(f'effects must be a dict, such as {{"dependence": [{covariates[0].name!r}], "scale": []}}')
    parts, names, found = (*MARGIN_PARTS, "margins", "dependence", "rate"), [one.name for one in covariates], {}
    for key, chosen in (acting or {}).items():
        column, part = key if isinstance(key, tuple) else ("", key) if key in parts else (key, "margins")
        if part not in parts[: 4 if column else None] or column and column not in columns:
            raise ValueError(
                f"effects has the key {key!r}; a key is one of {listed(parts)}, a column, or (column, part)"
            )
        asked = [chosen] if isinstance(chosen, str) else chosen or []
        found[column, part] = sorted({locate(name, names, "covariate") for name in asked})
    return found


def _outward(edges: Sequence[tuple[int, int]]) -> list[tuple[int, int]]:
    """A tree's edges, each from a column that an earlier one has reached."""
    ordered, waiting, reached = [], list(edges), {edges[0][0]}
    while waiting:
        first, second = waiting.pop(next(place for place, edge in enumerate(waiting) if reached & set(edge)))
        ordered.append((first, second) if first in reached else (second, first))
        reached |= {first, second}
    return ordered


def _with_ties(u: np.ndarray, sample: Marginal) -> np.ndarray:
    """Points that fall within a tie of the `sample` are tied."""
    cells = np.clip(np.searchsorted(sample.ranks, u * sample.total) - 1, 0, len(sample.rows) - 1)
    return np.where(sample.rows[cells] > 1, (sample.ranks[cells] + sample.ranks[cells + 1]) / 2 / sample.total, u)
