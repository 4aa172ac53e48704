"""From a table and the arguments of `fit_vine` to a vine's record."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from jaxcopula import models
from jaxcopula._core.checks import about_pairs, storable, whole_number
from jaxcopula._core.driver import Options
from jaxcopula._core.progress import no_other_bars, progress_bar
from jaxcopula._core.seeds import generator
from jaxcopula.copulas.vine.draws import in_bulk_if_wide
from jaxcopula.copulas.vine.structure import Trees
from jaxcopula.data.assumptions import (
    Distribution,
    Histogram,
    Margins,
    in_order,
    is_known,
    of_columns,
    require_continuous,
    to_uniform,
)
from jaxcopula.data.dataset import Data, Dataset, Spans, usable_table, wide_table
from jaxcopula.data.design import About
from jaxcopula.data.effective import effective_rows
from jaxcopula.data.known import check_known
from jaxcopula.data.order import is_sorted_by_a_value, warn_of_order
from jaxcopula.margins.base import Resamples
from jaxcopula.margins.extreme.choice import for_table
from jaxcopula.margins.extreme.estimation import fit_tails, plan
from jaxcopula.models.base import Model, Request
from jaxcopula.models.calibration import tail_inflation
from jaxcopula.models.options import FitOptions, run_options
from jaxcopula.models.record import VineRecord, with_own_pairs
from jaxcopula.models.smooth.model import LENGTHS, obstacle
from jaxcopula.models.smooth.prior import default_size
from jaxcopula.models.vine.imputation import gaussian_imputation, is_blurred, refreshed
from jaxcopula.models.vine.sequential import SequentialEstimation
from jaxcopula.priors import Smooth

MAX_COLUMNS = 50
MIN_ROWS = 10  # that any two columns share
CHAINS = 2
_STREAM = 75


def estimate_vine(
    rows: Dataset,
    request: Request,
    margins: Margins | Mapping[str, Distribution] | None,
    about: About,
    structure: object,
    truncation: int | None,
    options: FitOptions,
    carried: Callable[[Dataset, list[tuple[int, int]]], Dataset] | None = None,
) -> VineRecord:
    """The `request` is for the first tree's pairs, and has the `first_tree_margins`.

    With covariates, the copula is fitted to the rows as they are `carried` along the first tree's edges.
    """
    from jaxcopula.copulas.vine.host import given_trees
    from jaxcopula.models.vine.search import chosen_trees

    run, model = checked_run(request, options), models.checked_model(request, options, about)
    depth = MAX_COLUMNS if truncation is None else whole_number("truncation", truncation)
    assumed, tasks = _checked_margins(margins, rows), plan([rows], request.tails, request.bounds)
    trees, given_depth = (None, len(rows.names) - 1) if structure is None else given_trees(structure, rows.names)
    settings = model.settings(run, request.m or _common_size(rows), assumed, rows.stream())

    rng = generator(settings.own_seed, _STREAM)
    resamples = Resamples(rows.design.masses(len(rows)), run.chains * run.draws, settings.own_seed)
    fitted_rows = _on_copula_scale(rows, assumed) if is_known(assumed) else rows
    spans = Spans.of(fitted_rows, uniform=is_known(assumed))
    points = gaussian_imputation(spans, resamples.masses, rng)
    depth = min(depth, given_depth)
    if trees is None:
        trees = chosen_trees(points[:, 0].T, rows.design.weights, depth)
    if carried is not None:
        fitted_rows = carried(fitted_rows, [(edge.first, edge.second) for edge in trees.levels[0]])
        spans = Spans.of(fitted_rows, uniform=is_known(assumed))
        points = gaussian_imputation(spans, resamples.masses, rng)
    pairs, passes = len(trees.edges(depth)), 2 if is_blurred(spans) and depth > 1 else 1
    _require_room(pairs, len(rows), resamples.draws * model.draw_bytes(int(settings.m), True))
    if about.serial is None and about.frequencies is None:  # repeated rows are alike by construction
        _warn_of_order(rows, trees)

    first, later = _pair_models(request._replace(m=settings.m), rows.names)
    bar = progress_bar("pairs", "pair", passes * pairs, run.progress)
    with bar, no_other_bars(), in_bulk_if_wide(len(rows.names)):
        each = options | FitOptions(chains=run.chains, progress=False)
        estimation = SequentialEstimation(fitted_rows, trees, depth, first, later, each, resamples, bar.update)
        if passes == 2:
            rough, _ = estimation.estimate(points, final=False)
            points = refreshed(points, spans, trees, rough.estimate.links.get, rng)
        draws, records = estimation.estimate(points, final=True)
    tails = fit_tails(tasks, 1, draws.count, settings.seed, tail_inflation(request.calibrate))[0] if tasks else ()
    return with_own_pairs(VineRecord(settings, rows, draws, depth, tails, records))


def first_tree_margins(margins: Margins | Mapping[str, Distribution] | None) -> Margins | None:
    """Known margins are applied before any pair is fitted."""
    return margins if isinstance(margins, str | Histogram | None) else "uniform"


def checked_run(request: Request, options: FitOptions) -> Options:
    run = Options.resolve(run_options(options), **LENGTHS._replace(chains=CHAINS)._asdict())
    if request.prior not in (None, Smooth()):
        raise ValueError(
            "a vine takes only the default, smooth prior: the others have coarse cells and no tails, and each tree "
            "would hand that error on to the next"
        )
    if reason := obstacle(request):
        raise ValueError(f"a vine's pairs have the smooth prior, which cannot be combined with {reason}")
    if not run.keep_draws:
        raise ValueError("a vine cannot take keep_draws=False: the draws carry each tree's uncertainty to the next")
    if run.dtype == "float32":
        raise ValueError('a vine cannot take dtype="float32": rounding errors would build up in its pairs\' sampler')
    if run.statistic is not None:
        raise ValueError("a vine cannot take a statistic, which is of one matrix; use `values` on one of its `pairs`")
    return run


def checked_table(data: Data, about: About) -> Dataset:
    table = wide_table(data, about, MAX_COLUMNS)
    if len(table.names) < 3:
        raise ValueError("a vine needs at least three columns; for two, use fit")
    return usable_table(table, MIN_ROWS)


def _checked_margins(margins: Margins | Mapping[str, Distribution] | None, table: Dataset) -> Margins:
    if isinstance(margins, str | Histogram | None):
        return margins or "rank"
    known = in_order(margins, table.names) if isinstance(margins, Mapping) else margins
    if (
        not isinstance(known, Sequence)
        or len(known) != len(table.names)
        or not all(hasattr(one, "cdf") for one in known)
    ):
        raise ValueError(f"margins must be a name, or a distribution for each of the {len(table.names)} columns")
    for name, margin in zip(table.names, known, strict=True):
        require_continuous(margin, f"column {name!r}")
    return tuple(known)


def _on_copula_scale(table: Dataset, assumed: Margins) -> Dataset:
    values = table.values.copy()
    for axis, column in enumerate(values.T):
        own = of_columns(assumed, axis, axis)
        alone = table.pair(axis, axis)
        check_known([alone], own, axes=(0,))
        column[~np.isnan(column)] = to_uniform(alone, own)[:, 0]
    return replace(table, values=values)


def _common_size(table: Dataset) -> int:
    """One m for all the pairs, so that one compiled program serves them: the default for a typical two columns."""
    neighbours = (table.pair(axis - 1, axis) for axis in range(1, len(table.names)))
    varied = [rows for rows in neighbours if np.ptp(rows.values, axis=0).all()]
    return default_size(float(np.median([effective_rows(rows) for rows in varied] or [len(table)])))


def _pair_models(request: Request, names: Sequence[str]) -> tuple[Model, Model]:
    """For the first tree, and for the later ones."""
    first = request._replace(**for_table(request.tails, request.bounds, names))
    return models.choose(first), models.choose(request._replace(margins=None, tails=None, bounds=None))


def _require_room(pairs: int, rows: int, draws_bytes: int) -> None:
    remedy = "pass a truncation, or use fewer rows or draws"
    storable(f"the fits of {pairs:,} pairs", pairs * (16 * rows + draws_bytes), remedy)


def _warn_of_order(table: Dataset, trees: Trees) -> None:
    if not is_sorted_by_a_value(table.values):
        datasets = [table.pair(edge.first, edge.second) for edge in trees.levels[0]]
        with about_pairs([rows.names for rows in datasets]):
            warn_of_order(datasets)
