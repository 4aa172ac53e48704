"""`fit_vine`, and the checks of its arguments."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Unpack

import numpy as np

from jaxcopula import models
from jaxcopula.checks import about_pairs, storable, whole_number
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
from jaxcopula.data.described import About, ByRow, Censored
from jaxcopula.data.known import check_known
from jaxcopula.data.observations import Data
from jaxcopula.data.order import is_sorted_by_a_value, warn_of_order
from jaxcopula.data.tails import ForTable, Tails
from jaxcopula.data.wide import Table, usable_table, wide_table
from jaxcopula.driver import Options
from jaxcopula.effective import effective_rows
from jaxcopula.inference.keywords import FitOptions, checked_model, run_options
from jaxcopula.inference.tails import fit_tails, plan
from jaxcopula.inference.wrap import settings_of
from jaxcopula.margins.laws import Tail
from jaxcopula.margins.resamples import Resamples
from jaxcopula.models.base import Model
from jaxcopula.models.request import Request
from jaxcopula.models.smooth import LENGTHS, obstacle
from jaxcopula.priors import PriorLike, Smooth
from jaxcopula.progress import progress_bar
from jaxcopula.reports.record import changed
from jaxcopula.seeds import generator
from jaxcopula.smooth.prior import default_size
from jaxcopula.tables.missing import Missing
from jaxcopula.vines.completion import Spans, gaussian_completion, refreshed
from jaxcopula.vines.draws import VineDraws
from jaxcopula.vines.growth import Growth
from jaxcopula.vines.result import Vine
from jaxcopula.vines.trees import Trees

MAX_COLUMNS = 50
MIN_ROWS = 10  # that any two columns share
CHAINS = 2
_STREAM = 75


def fit_vine(
    table: Data,
    prior: PriorLike | None = None,
    *,
    structure: object = None,
    truncation: int | None = None,
    m: int | str | None = None,
    margins: Margins | Mapping[str, Distribution] | None = None,
    basis: str | None = None,
    kernel: str = "auto",
    tails: Tails = None,
    missing: Missing = None,
    serial: bool | None = None,
    censored: Censored = None,
    weights: ByRow = None,
    frequencies: ByRow = None,
    **options: Unpack[FitOptions],
) -> Vine:
    """The posterior of the copula of 3 to 50 columns, as a vine of pairs. It needs the extra `vines`.

    Parameters
    ----------
    table : (n, d) array, data frame or dict of columns. A row with missing values is used for what it has.
    structure : by default chosen from the data. A list of the columns gives the D-vine along that path. Or pass an
        R-vine matrix, such as another fit's `structure`, or a pyvinecopulib `RVineStructure`.
    truncation : the number of trees to fit; all later pairs are independent
    prior, basis, kernel : only their defaults, since the pairs are smooth
    margins : "rank", "empirical", "uniform", or a SciPy distribution for each column, as a list or a dict by name
    m, tails, missing, serial, censored, weights, frequencies : as for `fit`, with an entry for each column
    **options : chains (by default 2), draws, seed and the rest of `FitOptions`, for every pair

    Returns
    -------
    A `Vine`.

    Examples
    --------
    >>> rain, flow, level = np.random.default_rng(0).normal(size=(3, 200)).cumsum(0)
    >>> vine = jc.fit_vine({"rain": rain, "flow": flow, "level": level})
    >>> list(vine.pairs)[:2]
    [('rain', 'flow'), ('flow', 'level')]
    """
    from jaxcopula.vines.hosting import given_trees
    from jaxcopula.vines.search import chosen_trees

    about = About(missing, serial, censored, weights, frequencies)
    request = Request.checked(prior, m, _first_tree_margins(margins), basis, kernel, tails)
    run = Options.resolve(run_options(options), **LENGTHS._replace(chains=CHAINS)._asdict())
    _require_supported(request, run)
    model = checked_model(request, options, about)
    depth = MAX_COLUMNS if truncation is None else whole_number("truncation", truncation)
    rows = _checked_table(table, about)
    assumed, tasks = _checked_margins(margins, rows), [] if tails is None else plan([rows], tails)
    trees, given_depth = (None, len(rows.names) - 1) if structure is None else given_trees(structure, rows.names)
    settings = settings_of(model, run, request.m or _common_size(rows), assumed)

    rng = generator(settings.seed, _STREAM)
    resamples = Resamples(rows.design.masses(len(rows)), run.chains * run.draws, settings.seed)
    fitted_rows = _on_copula_scale(rows, assumed) if is_known(assumed) else rows
    spans = Spans.of(fitted_rows, uniform=is_known(assumed))
    points = gaussian_completion(spans, resamples.masses, rng)
    depth = min(depth, given_depth)
    if trees is None:
        trees = chosen_trees(points[:, 0].T, rows.design.weights, depth)
    pairs, passes = len(trees.edges(depth)), 2 if spans.blurred and depth > 1 else 1
    _require_room(pairs, len(rows), resamples.draws * model.draw_bytes(int(settings.m), True))
    if serial is None and frequencies is None:  # repeated rows are alike by construction
        _warn_of_order(rows, trees)

    first, later = _pair_models(request._replace(m=settings.m), rows.names)
    with progress_bar("pairs", "pair", passes * pairs, run.progress) as bar:
        each = options | FitOptions(chains=run.chains, progress=False)
        growth = Growth(fitted_rows, trees, depth, first, later, each, resamples, bar.update)
        if passes == 2:
            points = refreshed(points, spans, trees, growth.grow(points, final=False).estimate.links.get, rng)
        draws = growth.grow(points, final=True)
    laws = fit_tails(tasks, 1, draws.count, settings.seed)[0] if tasks else ()
    return Vine(settings, rows, _with_tails(draws, laws), depth, laws)


def _first_tree_margins(margins: Margins | Mapping[str, Distribution] | None) -> Margins | None:
    """Known margins are applied before any pair is fitted."""
    return margins if isinstance(margins, str | Histogram | None) else "uniform"


def _require_supported(request: Request, run: Options) -> None:
    if request.prior not in (None, Smooth()):
        raise ValueError(
            "a vine takes only the default, smooth prior: the others have coarse cells and no tails, and each tree "
            "would hand that error on to the next"
        )
    if reason := obstacle(request):
        raise ValueError(f"a vine's pairs have the smooth prior, which cannot be combined with {reason}")
    if not run.keep_draws:
        raise ValueError("a vine cannot take keep_draws=False: the draws carry each tree's doubt to the next")
    if run.dtype == "float32":
        raise ValueError('a vine cannot take dtype="float32": rounding errors would build up in its pairs\' sampler')
    if run.statistic is not None:
        raise ValueError("a vine cannot take a statistic, which is of one matrix; use `values` on one of its `pairs`")


def _checked_table(data: Data, about: About) -> Table:
    table = wide_table(data, about, MAX_COLUMNS)
    if len(table.names) < 3:
        raise ValueError("a vine needs at least three columns; for two, use fit")
    return usable_table(table, MIN_ROWS)


def _checked_margins(margins: Margins | Mapping[str, Distribution] | None, table: Table) -> Margins:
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


def _on_copula_scale(table: Table, assumed: Margins) -> Table:
    values = table.values.copy()
    for axis, column in enumerate(values.T):
        own = of_columns(assumed, axis, axis)
        alone = table.pair(axis, axis)
        check_known([alone], own, axes=(0,))
        column[~np.isnan(column)] = to_uniform(alone, own)[:, 0]
    return replace(table, values=values)


def _common_size(table: Table) -> int:
    """One m for all the pairs, so that one compiled program serves them: the default for a typical two columns."""
    neighbours = (table.pair(axis - 1, axis) for axis in range(1, len(table.names)))
    varied = [rows for rows in neighbours if np.ptp(rows.values, axis=0).all()]
    return default_size(float(np.median([effective_rows(rows) for rows in varied] or [len(table)])))


def _pair_models(request: Request, names: Sequence[str]) -> tuple[Model, Model]:
    """For the first tree, and for the later ones."""
    tails = None if request.tails is None else ForTable.of(request.tails, names)
    return models.choose(request._replace(tails=tails)), models.choose(request._replace(margins=None, tails=None))


def _require_room(pairs: int, rows: int, draws_bytes: int) -> None:
    remedy = "pass a truncation, or use fewer rows or draws"
    storable(f"the fits of {pairs:,} pairs", pairs * (16 * rows + draws_bytes), remedy)


def _warn_of_order(table: Table, trees: Trees) -> None:
    if not is_sorted_by_a_value(table.values):
        datasets = [table.pair(edge.first, edge.second) for edge in trees.levels[0]]
        with about_pairs([rows.names for rows in datasets]):
            warn_of_order(datasets)


def _with_tails(draws: VineDraws, laws: Sequence[Tail]) -> VineDraws:
    """So that the first tree's pairs give answers beyond the data too."""
    fitted = draws.fitted.copy()
    for edge, pair in draws.fitted.items():
        axes = {} if edge.given else {edge.first: 0, edge.second: 1}
        if own := tuple(replace(law, axis=axes[law.axis]) for law in laws if law.axis in axes):
            fitted[edge] = pair._replace(posterior=changed(pair.posterior, tails=own))
    return replace(draws, fitted=fitted)
