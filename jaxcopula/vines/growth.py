"""Fit a vine's pairs, a tree at a time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from jaxcopula.arrays import evenly, read_only
from jaxcopula.checks import about_pairs
from jaxcopula.data.observations import Observations, fit_for_use
from jaxcopula.data.wide import Table
from jaxcopula.inference.fitting import fit_copulas
from jaxcopula.inference.keywords import FitOptions
from jaxcopula.inference.solve import solve
from jaxcopula.inference.wrap import batch_of
from jaxcopula.margins.resamples import Resamples
from jaxcopula.models.base import Model
from jaxcopula.posterior import Posterior
from jaxcopula.seeds import generator
from jaxcopula.vines.draws import VineDraws
from jaxcopula.vines.links import Known, link_of, passed_through
from jaxcopula.vines.matching import coupled, matched, standardised
from jaxcopula.vines.screening import Evidence, dependent
from jaxcopula.vines.trees import Conditional, Edge, Trees

_SHAKEN_DRAWS, _SHAKEN_ROWS = 16, 400
_MOST_FAINT = 0.99
_STREAM = 74


@dataclass(eq=False)
class Growth:
    """The first tree is fitted to the `table`'s own rows, and the others to their conditional cdfs.

    Attributes
    ----------
    depth : how many trees are fitted
    first_model, later_model : for the first tree's pairs, and for the others
    resamples : to which every pair's draws are matched, so that their errors are as dependent as the data's
    advance : is told how many pairs are done
    """

    table: Table
    trees: Trees
    depth: int
    first_model: Model
    later_model: Model
    options: FitOptions
    resamples: Resamples
    advance: Callable[[int], object]
    _first_tree: dict[Edge, Posterior] = field(default_factory=dict)  # which no completion changes

    def grow(self, points: np.ndarray, final: bool) -> VineDraws:
        """From completed `points` (columns, sets, rows). Unless it is `final`, a later tree's run is not reviewed."""
        vine = VineDraws(self.trees, {}, {}, self.resamples.draws)
        draws, rows = np.arange(_SHAKEN_DRAWS) % vine.count, evenly(len(self.table), _SHAKEN_ROWS)
        known: Known = {Conditional(column): sets for column, sets in enumerate(points)}
        shaken: Known = {name: np.tile(sets[0, rows], (len(draws), 1)) for name, sets in known.items()}
        signs = np.sign(np.corrcoef(points[:, 0]))
        for tree, level in enumerate(self.trees.levels[: self.depth]):
            evidence = {edge: self._evidence(edge, known) for edge in level}
            inflation = {edge: evidence[edge].inflation(_inputs(edge, shaken), rows) for edge in level}
            verdicts = dependent(list(evidence.values()), len(vine.fitted), len(self.trees.edges()))
            chosen = [edge for edge, verdict in zip(level, verdicts, strict=True) if verdict]
            if tree == 0:
                posteriors = self._fit_first(chosen)
            else:
                datasets = [self._conditioned(edge, evidence[edge], inflation[edge]) for edge in chosen]
                posteriors = dict(zip(chosen, self._fit(self.later_model, datasets, tree, final), strict=True))

            resampled = self._resampled_errors(list(evidence.values()))
            directions = np.array([signs[edge.first, edge.second] for edge in level])
            if tree == 0:
                shared = standardised(directions @ resampled)
            for edge, errors in zip(level, coupled(resampled, directions, shared, len(points)), strict=True):
                if edge in posteriors:
                    vine.fitted[edge] = matched(posteriors[edge], errors)
                else:
                    vine.doubts[edge] = _doubt(evidence[edge], inflation[edge], errors)
            known = passed_through(level, {edge: link_of(posteriors[edge].copula) for edge in chosen}, known)
            shaken = self._shaken(level, vine, draws, shaken) if tree + 1 < self.depth else {}
            self.advance(len(level))
        return vine

    def _evidence(self, edge: Edge, known: Known) -> Evidence:
        """A row that lacks one of the pair's own columns could only repeat the guess that completed it."""
        present = ~np.isnan(self.table.values[:, [edge.first, edge.second]]).any(1)
        return Evidence(_inputs(edge, known), present, replace(self.table.design, censored=None))

    def _conditioned(self, edge: Edge, evidence: Evidence, inflation: float) -> Observations:
        first, second = (name.label(self.table.names) for name in edge.inputs)
        design = evidence.design.checked(np.flatnonzero(evidence.present))
        return Observations(read_only(evidence.points.T.copy()), (first, second), design=design, inflation=inflation)

    def _fit_first(self, chosen: list[Edge]) -> dict[Edge, Posterior]:
        new = [edge for edge in chosen if edge not in self._first_tree]
        partial = self.first_model.request.tails is not None
        datasets = [self.table.pair(edge.first, edge.second, partial) for edge in new]
        for rows in datasets:
            try:
                fit_for_use(rows)
            except ValueError as error:
                raise ValueError("in the rows that have both {!r} and {!r}: {}".format(*rows.names, error)) from None
        self._first_tree.update(zip(new, self._fit(self.first_model, datasets, 0, True), strict=True))
        return {edge: self._first_tree[edge] for edge in chosen}

    def _fit(self, model: Model, datasets: list[Observations], tree: int, reviewed: bool) -> Sequence[Posterior]:
        if not datasets:
            return []
        options = self.options.copy()
        options["seed"] = int(generator(self.resamples.seed, _STREAM, tree).integers(2**63))
        if not reviewed:
            return batch_of(model, solve(model.pose(datasets), options), datasets)
        with about_pairs([rows.names for rows in datasets]):
            return fit_copulas(model, datasets, options)

    def _resampled_errors(self, tree: list[Evidence]) -> np.ndarray:
        """(pairs, draws): how far each resample moves each pair's correlation, in standard deviations."""
        influences = np.array([one.influence for one in tree])
        errors = np.concatenate([influences @ weights.T for _, weights in self.resamples.weights()], axis=1)
        return errors / np.sqrt(influences**2 @ self.resamples.masses**2 + 1e-100)[:, None]

    @staticmethod
    def _shaken(level: list[Edge], vine: VineDraws, draws: np.ndarray, shaken: Known) -> Known:
        """An edge at a time, since a stack of draws is large."""
        found: Known = {}
        for edge in level:
            links = {edge: vine.fitted[edge].link(draws, hold=False)} if edge in vine.fitted else {}
            found |= passed_through([edge], links, shaken)
        return found


def _inputs(edge: Edge, known: Known) -> np.ndarray:
    return np.array([known[name] for name in edge.inputs])


def _doubt(evidence: Evidence, inflation: float, errors: np.ndarray) -> np.ndarray:
    """About 0, and wide enough to reach the correlation that was seen and set aside."""
    spread = np.hypot(evidence.error * np.sqrt(inflation), evidence.correlation)
    return read_only(np.clip(3 * spread * errors, -_MOST_FAINT, _MOST_FAINT))
