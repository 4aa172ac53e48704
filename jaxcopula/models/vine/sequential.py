"""Sequential estimation: fit a vine's pairs a tree at a time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import cast

import numpy as np

from jaxcopula._core.arrays import evenly, read_only
from jaxcopula._core.checks import about_pairs
from jaxcopula._core.seeds import generator
from jaxcopula.copulas.matrix import MatrixCopula
from jaxcopula.copulas.tabulated import TabulatedDraws
from jaxcopula.copulas.vine.draws import VineDraws
from jaxcopula.copulas.vine.pairs import FGM, Conditionals, pair_of, passed_through, stacked_pair
from jaxcopula.copulas.vine.structure import Conditional, Edge, Trees
from jaxcopula.data.dataset import Dataset, fit_for_use
from jaxcopula.margins.base import Resamples
from jaxcopula.models import calibration
from jaxcopula.models.base import Model
from jaxcopula.models.options import FitOptions
from jaxcopula.models.record import PairRecord
from jaxcopula.models.sampling import solve
from jaxcopula.models.smooth.draws import SmoothDraws
from jaxcopula.models.vine.screening import Evidence, dependent
from jaxcopula.models.vine.sharing import SharedPrior, orientation, shared_tilt

# A few draws stray far in the tails, so with fewer a later pair's interval would depend on the seed.
_VARIED_DRAWS, _VARIED_ROWS = 64, 400
_STREAM = 74


@dataclass(eq=False)
class SequentialEstimation:
    """The first tree is fitted to the `table`'s own rows, and the others to their conditional cdfs.

    Attributes
    ----------
    depth : how many trees are fitted
    first_model, later_model : for the first tree's pairs, and for the others
    resamples : to which every pair's draws are reordered, so that their errors are as dependent as the data's
    advance : is told how many pairs are done
    """

    table: Dataset
    trees: Trees
    depth: int
    first_model: Model
    later_model: Model
    options: FitOptions
    resamples: Resamples
    advance: Callable[[int], object]
    _first_tree: dict[Edge, PairRecord] = field(default_factory=dict)  # which no imputation changes

    def estimate(self, points: np.ndarray, final: bool) -> tuple[VineDraws, dict[Edge, PairRecord]]:
        """From imputed `points` (columns, sets, rows). Unless it is `final`, a later tree's run is not reviewed."""
        vine = VineDraws(self.trees, {}, {}, {}, self.resamples.draws, keeps_weak=True)
        records, partials = dict[Edge, PairRecord](), dict[Edge, float]()
        draws = np.arange(np.clip(vine.count, 2, _VARIED_DRAWS)) % vine.count  # a variance needs two, even if alike
        rows = evenly(len(self.table), _VARIED_ROWS)
        known: Conditionals = {Conditional(column): sets for column, sets in enumerate(points)}
        varied: Conditionals = {name: np.tile(sets[0, rows], (len(draws), 1)) for name, sets in known.items()}
        signs, shared_prior = np.sign(np.corrcoef(points[:, 0])), SharedPrior()
        calibrate = self.first_model.request.calibrate
        for tree, level in enumerate(self.trees.levels[: self.depth]):
            evidence = {edge: self._evidence(edge, known) for edge in level}
            inflation = {
                edge: evidence[edge].inflation(_inputs(edge, varied), rows) if calibrate else 1.0 for edge in level
            }
            partials |= {edge: one.correlation for edge, one in evidence.items()}
            verdicts = dependent(list(evidence.values()), len(vine.fitted), len(self.trees.edges()))
            chosen = [edge for edge, verdict in zip(level, verdicts, strict=True) if verdict]
            if tree == 0:
                # Its weak pairs are the largest of many that may be noise alone, so they stay at 0.
                turns, rhos = orientation(level, [one.rho for one in evidence.values()]), dict.fromkeys(level, 0.0)
                records |= self._fit_first(chosen)
            else:
                rhos = _shrunk(evidence, turns, shared_prior)
                datasets = [self._conditioned(edge, evidence[edge], inflation[edge]) for edge in chosen]
                records |= dict(zip(chosen, self._fit(self.later_model, datasets, tree, final), strict=True))

            resampled = self._resampled_errors(list(evidence.values()))
            directions = np.array([signs[edge.first, edge.second] for edge in level])
            if tree == 0:
                shared = calibration.standardised(directions @ resampled)
            coupled = calibration.coupled(resampled, directions, shared, len(points)) if calibrate else resampled
            for edge, errors in zip(level, coupled, strict=True):
                if edge in records:
                    vine.fitted[edge] = cast(TabulatedDraws, records[edge].copula_draws)
                    vine.orders[edge] = calibration.pair_order(vine.fitted[edge], errors)
                else:
                    standard_error = evidence[edge].error * np.sqrt(inflation[edge])
                    vine.weak[edge] = calibration.fgm_parameters(rhos[edge], evidence[edge].rho, standard_error, errors)
            known = passed_through(level, {edge: pair_of(_estimate(vine, edge)) for edge in level}, known)
            varied = self._varied(level, vine, draws, varied) if tree + 1 < self.depth else {}
            self.advance(len(level))
        if final and calibrate and self.depth > 1:
            later = {edge: turns[edge.first] * turns[edge.second] for edge in partials if edge.given}
            tilt = shared_tilt(vine, points[:, 0], self.resamples.masses, partials, later)
            _tilt(vine, records, {edge: sign * tilt for edge, sign in later.items()})
            vine = replace(vine)  # without what it has cached
        return vine, records

    def _evidence(self, edge: Edge, known: Conditionals) -> Evidence:
        """A row that lacks one of the pair's own columns could only repeat the guess that imputed it."""
        present = ~np.isnan(self.table.values[:, [edge.first, edge.second]]).any(1)
        return Evidence(_inputs(edge, known), present, replace(self.table.design, censored=None))

    def _conditioned(self, edge: Edge, evidence: Evidence, inflation: float) -> Dataset:
        first, second = (name.label(self.table.names) for name in edge.inputs)
        design = evidence.design.checked(np.flatnonzero(evidence.present))
        return Dataset(read_only(evidence.points.T.copy()), (first, second), design=design, inflation=inflation)

    def _fit_first(self, chosen: list[Edge]) -> dict[Edge, PairRecord]:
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

    def _fit(self, model: Model, datasets: list[Dataset], tree: int, reviewed: bool) -> Sequence[PairRecord]:
        if not datasets:
            return []
        options = self.options.copy()
        options["seed"] = int(generator(self.resamples.seed, _STREAM, tree).integers(2**63))
        if reviewed:
            with about_pairs([rows.names for rows in datasets]):
                fits = model.fit(datasets, options)
        else:
            fits = model.fits_of(solve(model.pose(datasets), options), datasets)
        return list(map(fits.record, range(fits.size)))

    def _resampled_errors(self, tree: list[Evidence]) -> np.ndarray:
        """(pairs, draws): how far each resample moves each pair's correlation, in standard deviations."""
        influences = np.array([one.influence for one in tree])
        errors = np.concatenate([influences @ weights.T for _, weights in self.resamples.weights()], axis=1)
        return errors / np.sqrt(influences**2 @ self.resamples.masses**2 + 1e-100)[:, None]

    @staticmethod
    def _varied(level: list[Edge], vine: VineDraws, draws: np.ndarray, varied: Conditionals) -> Conditionals:
        """The next tree's inputs under some `draws`. An edge at a time, since a stack of draws is large."""
        found: Conditionals = {}
        for edge in level:
            pairs = {}
            if edge in vine.fitted:
                body = vine.fitted[edge].body
                pairs[edge] = stacked_pair(body.basis, body.masses_at(vine.orders[edge][draws], hold=False))
            found |= passed_through([edge], pairs, varied)
        return found


def _shrunk(tree: dict[Edge, Evidence], turns: np.ndarray, prior: SharedPrior) -> dict[Edge, float]:
    """Each pair's rho under the `prior`, which sees the columns as `turns` orients them."""
    units = np.array([turns[edge.first] * turns[edge.second] * one.error for edge, one in tree.items()])
    rhos = units * prior.shrunk([one.rho for one in tree.values()] / units)
    return dict(zip(tree, rhos.tolist(), strict=True))


def _tilt(vine: VineDraws, records: dict[Edge, PairRecord], tilts: dict[Edge, float]) -> None:
    for edge, tilt in tilts.items():
        if edge in records:
            vine.fitted[edge] = cast(SmoothDraws, vine.fitted[edge]).tilted(tilt)
            records[edge] = replace(records[edge], copula_draws=vine.fitted[edge])
        else:
            vine.weak[edge] = calibration.tilted_fgm(vine.weak[edge], tilt)


def _estimate(vine: VineDraws, edge: Edge) -> MatrixCopula | FGM:
    return vine.fitted[edge].body.estimate if edge in vine.fitted else FGM(vine.weak[edge].mean())


def _inputs(edge: Edge, known: Conditionals) -> np.ndarray:
    return np.array([known[name] for name in edge.inputs])
