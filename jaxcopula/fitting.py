"""The functions that users call to get a posterior."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any, NamedTuple, Unpack, cast, overload

import numpy as np
from numpy.typing import ArrayLike

from jaxcopula import models
from jaxcopula._core.arrays import slices
from jaxcopula._core.checks import MAX_ORDER, DataWarning, about_pairs, noting_warnings, storable, warn, whole_number
from jaxcopula._core.driver import Options
from jaxcopula._core.progress import progress_bar
from jaxcopula._core.seeds import Seed, generator
from jaxcopula.data.assumptions import Distribution, Margins, in_order, is_known, to_uniform
from jaxcopula.data.batches import Stacked, observe_many, warn_of_dropped
from jaxcopula.data.counts import OneTable, Table, Tables, checked_counts
from jaxcopula.data.covariates import Covariates
from jaxcopula.data.dataset import Data, Dataset, fit_for_use, observe, one_column, wide_table
from jaxcopula.data.dated.table import Events, call_of
from jaxcopula.data.design import About, ByRow, Censored, Truncated
from jaxcopula.data.io.missing import Missing
from jaxcopula.data.known import check_known
from jaxcopula.data.order import is_sorted_by_a_value, warn_of_order
from jaxcopula.data.trends import warn_of_trends
from jaxcopula.margins.extreme import estimation
from jaxcopula.margins.extreme.choice import Tails, bounds_by_column, for_table, tails_by_column
from jaxcopula.margins.extreme.excesses import candidates
from jaxcopula.margins.extreme.kernel import DRAWS
from jaxcopula.margins.support import Bounds
from jaxcopula.models import checked_model, margin, require_support
from jaxcopula.models.base import Fits, Model, Request
from jaxcopula.models.calibration import tail_inflation
from jaxcopula.models.given import Given
from jaxcopula.models.options import FitArguments, FitOptions, RunOptions, run_options
from jaxcopula.models.record import Fitted, PairRecord
from jaxcopula.models.sampling import Lengths
from jaxcopula.models.varying.model import Acting
from jaxcopula.posterior.batch import PosteriorBatch
from jaxcopula.posterior.fits import Margin, Names, PairFits, Posterior, Vine
from jaxcopula.priors import PriorLike, Smooth

MAX_PAIRED_COLUMNS = 500
PAIRS_BATCH_BYTES = 2**28
_PAIRS_STREAM = 5


def fit(
    data: Data | Events,
    prior: PriorLike | None = None,
    *,
    m: int | str | None = None,
    margins: Margins | Mapping[str, Distribution] | None = None,
    basis: str | None = None,
    kernel: str = "auto",
    tails: Tails = None,
    bounds: Bounds = None,
    per_year: float | None = None,
    calibrate: bool = True,
    missing: Missing = None,
    serial: bool | None = None,
    censored: Censored = None,
    weights: ByRow = None,
    frequencies: ByRow = None,
    truncated: Truncated = None,
    covariates: Covariates = None,
    effects: Acting = None,
    **options: Unpack[FitOptions],
) -> Posterior:
    """The posterior of the copula of two columns.

    Parameters
    ----------
    data : (n, 2) array, list, data frame or dict of two columns. Rows with a missing value are dropped.
        Series are paired by their index, ordered categories count by their order, and durations in seconds.
        Or the `Events` of a dated record, which bring their rate and their tails.
    prior : "smooth", "jeffreys", "uniform", "permutations", one family such as "gumbel" or "clayton 180", a prior
        object, or a JAX function giving the log density of P. The default is "smooth", or, with a warning, "jeffreys"
        if another argument suits only that.
    m : the order of the matrix, or "average" for a prior over it (set with `m_prior` and `m_max`). The default is 6,
        and grows with n under the smooth prior.
    margins : "empirical", "rank", "histogram", "uniform" (data in [0, 1]) or two SciPy distributions, as a pair or
        a dict by name. The default is "rank" under the smooth prior and "empirical" otherwise.
    basis : "indicator" (the default) or "bernstein"; the smooth prior has its own.
    kernel : "auto", or "helmert" for the paper's sampler.
    tails : what carries the margins beyond the data: "gev" for block maxima, "gev-minima" for block minima, "pareto"
        for an empirical body with generalised Pareto tails, or a `GEV` or a `Pareto` with thresholds or a prior. A
        pair, or a dict by name, has one for each column.
    bounds : with `tails`, physical limits (low, high), where None leaves an end open; for both columns, or as a list or
        a dict by name. By default, a column that is never negative stays so.
    per_year : how many rows a year has, for every return period that is asked of this fit
    calibrate : False gives the exact posterior of the model, with no adjustment for the error of ranks or of `tails`.
    missing : codes and marks for a missing value, such as [-999], or a dict of them by column. A value that looks like
        another code gets a warning, unless this is [].
    serial : True for rows in time order, which are stationary but may be dependent. Without it a fit warns if they look
        so, unless it is False.
    censored : (n, 2) flags: True or 1 if the true value is above the one given, and -1 if below. Or a dict from a
        column to its flags, or to the name of the column of `data` that has them.
    weights : sampling weights, on any scale; or the name of the column of `data` that has them
    frequencies : how many rows each row stands for; or such a name
    truncated : what each value had to pass for its row to be seen, such as an entry age or a deductible: an (n, 2)
        array or a dict by column; or a number, an array or a column's name, for both columns
    covariates : what the margins and the dependence may vary with: a dict of numbers, dates, categories or `Cycle`s, or
        a list of the data's columns. Events also have "year" and "season". Ask such a fit through its `at`.
    effects : which covariates act where, if not all on everything: a dict to lists of their names from "location",
        "scale", "tails", "margins" (those three), "dependence", "rate", a column, or a pair (column, part)
    **options : chains, draws, warmup, thin, seed and the rest of `FitOptions`.

    Returns
    -------
    A `Posterior`.

    Examples
    --------
    >>> data = jc.families.Gumbel(2.0).sample(200)
    >>> post = jc.fit({"rain": data[:, 0], "flow": data[:, 1]}, seed=1)
    >>> post.names, round(post.copula.kendall_tau(), 1)
    (('rain', 'flow'), 0.5)
    """
    about = About(missing, serial, censored, weights, frequencies, truncated)
    request = Request.checked(prior, m, _as_given(margins), basis, kernel, tails, calibrate, bounds, per_year)
    if isinstance(data, Events) and data.kind == "spells":
        data = data.select(*data.names[:2])
    with noting_warnings() as notices:
        given = Given.of(data, request, about, covariates, effects)
        model = checked_model(given.request, options, given.about)
        rows = observe(given.data, given.about, partial=given.request.tails is not None)
        model = _by_name(model, margins, [rows])
        if (variation := given.variation(rows, model.margins, model.extent(len(rows))[1], options)) is None:
            record: PairRecord = fit_observed(model, [rows], given.about, options)[0]
        else:
            model, rows = models.choose(variation.request_for(model.request)), variation.rows
            scaled = replace(rows, values=to_uniform(rows, model.margins)) if is_known(model.margins) else rows
            record = fit_observed(model, [rows], given.about, options, variation.carried(scaled, [(0, 1)]))[0]
        record = given.finished(record, rows, variation)
    return Posterior.of(_noted(record, "fit", notices, given, margins=margins, **options))


def fit_many(
    datasets: Iterable[Data],
    prior: PriorLike | None = None,
    *,
    m: int | str | None = None,
    margins: Margins | Mapping[str, Distribution] | None = None,
    basis: str | None = None,
    kernel: str = "auto",
    tails: Tails = None,
    bounds: Bounds = None,
    per_year: float | None = None,
    calibrate: bool = True,
    missing: Missing = None,
    serial: bool | None = None,
    censored: Censored | Sequence[Censored] = None,
    weights: ByRow | Sequence[ByRow] = None,
    frequencies: ByRow | Sequence[ByRow] = None,
    truncated: Truncated | Sequence[Truncated] = None,
    **options: Unpack[FitOptions],
) -> PosteriorBatch[Posterior]:
    """`fit` for many data sets, in one batched run.

    Parameters
    ----------
    datasets : a (k, n, 2) array, or a list of data sets of any lengths
    prior, m, margins, basis, kernel, tails, bounds, per_year, calibrate, missing, serial, **options : as for `fit`
    censored, weights, frequencies, truncated : as for `fit`, with an entry for each data set; or columns' names

    Returns
    -------
    A `PosteriorBatch`: a sequence of k posteriors, whose arrays and answers also come stacked.

    Examples
    --------
    >>> samples = jc.families.Frank(1.0).sample(500).reshape(5, 100, 2)
    >>> jc.fit_many(samples, "jeffreys", m=2).mean.shape
    (5, 2, 2)
    """
    by_row: tuple[Any, ...] = censored, weights, frequencies, truncated  # which `observe_many` takes apart
    about = About(missing, serial, *by_row)
    request = Request.checked(prior, m, _as_given(margins), basis, kernel, tails, calibrate, bounds, per_year)
    model = checked_model(request, options, about)
    observed = observe_many(datasets, about, partial=tails is not None)
    if serial:
        warn_of_trends(observed)
    return fit_observed(_by_name(model, margins, observed), observed, about, options)


def fit_vine(
    table: Data | Events,
    prior: PriorLike | None = None,
    *,
    structure: object = None,
    truncation: int | None = None,
    m: int | str | None = None,
    margins: Margins | Mapping[str, Distribution] | None = None,
    basis: str | None = None,
    kernel: str = "auto",
    tails: Tails = None,
    bounds: Bounds = None,
    per_year: float | None = None,
    calibrate: bool = True,
    missing: Missing = None,
    serial: bool | None = None,
    censored: Censored = None,
    weights: ByRow = None,
    frequencies: ByRow = None,
    covariates: Covariates = None,
    effects: Acting = None,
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
    calibrate : False leaves out every adjustment of the draws. The trees are still fitted in turn.
    m, per_year, missing, serial, weights, frequencies : as for `fit`
    tails, bounds, censored : as for `fit`, with an entry for each column
    covariates, effects : as for `fit`. They act on the margins and on the first tree.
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
    from jaxcopula.models.vine import model  # which a pair need not wait for

    first = model.first_tree_margins(margins)
    request = Request.checked(prior, m, first, basis, kernel, tails, calibrate, bounds, per_year)
    with noting_warnings() as notices:
        given = Given.of(table, request, About(missing, serial, censored, weights, frequencies), covariates, effects)
        run, request = model.checked_run(given.request, options), given.request
        checked_model(request, options, given.about)
        rows = model.checked_table(given.data, given.about)
        if variation := given.variation(rows, first, Lengths(run.chains, run.draws, run.warmup), options):
            request, rows = variation.request_for(request), variation.rows
        carried = variation.carried if variation else None
        record = model.estimate_vine(rows, request, margins, given.about, structure, truncation, options, carried)
        record = given.finished(record, rows, variation)
    return Vine(**vars(_noted(record, "fit_vine", notices, given, margins=margins, truncation=truncation, **options)))


def fit_margin(
    values: Data | Events,
    tails: Tails = None,
    *,
    bounds: Bounds = None,
    per_year: float | None = None,
    calibrate: bool = True,
    missing: Missing = None,
    serial: bool | None = None,
    censored: Censored = None,
    weights: ByRow = None,
    frequencies: ByRow = None,
    truncated: Truncated = None,
    covariates: Covariates = None,
    effects: Acting = None,
    chains: int | None = None,
    draws: int | None = None,
    seed: "Seed | None" = None,
) -> Margin:
    """The posterior of one column's distribution, which is fitted just as each margin of a pair is.

    Parameters
    ----------
    values : a flat array, a list or a Series; or a frame or a dict with one column of data. Missing values are dropped.
    tails : "gev", "gev-minima", "pareto", a `GEV` or a `Pareto`. Without it, the fit knows only the data's range.
    bounds, per_year, calibrate, missing, serial, weights, frequencies, truncated, covariates, effects : as for `fit`
    censored : a flag for each value, or the name of the column that has them
    chains, draws, seed : as in `RunOptions`. By default there are 2,000 draws in all.

    Returns
    -------
    A `Margin`.

    Examples
    --------
    >>> gauge = jc.fit_margin(np.random.default_rng(0).gumbel(100, 30, size=60), tails="gev")
    >>> estimate, low, high = gauge.return_level(100)
    >>> low < 100 + 30 * 4.6 < high and gauge.quantile(0.99).estimate == estimate
    True
    """
    request = Request.checked(tails=tails, calibrate=calibrate, bounds=bounds, per_year=per_year)
    about, options = (
        About(missing, serial, censored, weights, frequencies, truncated),
        FitOptions(chains=chains, draws=draws, seed=seed),
    )
    with noting_warnings() as notices:
        given = Given.of(values, request, about, covariates, effects)
        rows, request = one_column(given.data, given.about), given.request
        if variation := given.variation(rows, None, margin.LENGTHS, options):
            request, rows = variation.request_for(request), variation.rows
        if given.about.serial is None and not is_sorted_by_a_value(rows.values):
            warn_of_order([rows.pair(0, 0)])
        record = given.finished(margin.estimate_margin(rows, request, options), rows, variation)
    return Margin(**vars(_noted(record, "fit_margin", notices, given, **options)))


def _noted(record: Fitted, function: str, notices: list[str], given: Given, **keywords: object) -> Fitted:
    """With its warnings and its call, for a report."""
    call = call_of(function, "data", **given.keywords | keywords | {"seed": record.settings.seed})
    context = replace(record.context, call=call, notices=tuple(dict.fromkeys(notices)))
    return replace(record, context=context)


@overload
def sample_posterior(
    counts: OneTable,
    prior: PriorLike = "jeffreys",
    *,
    kernel: str = "auto",
    calibrate: bool = True,
    **options: Unpack[RunOptions],
) -> Posterior: ...
@overload
def sample_posterior(
    counts: Tables,
    prior: PriorLike = "jeffreys",
    *,
    kernel: str = "auto",
    calibrate: bool = True,
    **options: Unpack[RunOptions],
) -> PosteriorBatch[Posterior]: ...
@overload
def sample_posterior(
    counts: ArrayLike,
    prior: PriorLike = "jeffreys",
    *,
    kernel: str = "auto",
    calibrate: bool = True,
    **options: Unpack[RunOptions],
) -> Posterior | PosteriorBatch[Posterior]: ...
def sample_posterior(
    counts: ArrayLike | Tables,
    prior: PriorLike = "jeffreys",
    *,
    kernel: str = "auto",
    calibrate: bool = True,
    **options: Unpack[RunOptions],
) -> Posterior | PosteriorBatch[Posterior]:
    """The posterior for a table of cell counts.

    Parameters
    ----------
    counts : an (m, m) table, whose rows belong to the first variable, or a stack (k, m, m) of them
    prior, kernel, calibrate : as for `fit`. Counts need no calibration, so either way the posterior is exact.
    **options : chains, draws, warmup, thin, seed and the rest of `RunOptions`

    Returns
    -------
    A `Posterior`, or a `PosteriorBatch` for a stack.

    Examples
    --------
    >>> jc.sample_posterior([[7, 1], [1, 1]]).mean.round(1).tolist()
    [[0.8, 0.2], [0.2, 0.8]]
    """
    table = checked_counts(counts)
    m = table.shape[-1]
    request = Request.checked(prior, kernel=kernel, calibrate=calibrate)
    # The smooth prior has a resolution of its own, whatever the table's.
    model = models.choose(request if isinstance(request.prior, Smooth) else request._replace(m=m))
    batch = batch_of(model.fit_counts(table.reshape(-1, m, m).copy(), options), options)
    return batch if table.ndim == 3 else batch[0]


def sample_prior(
    m: int,
    prior: PriorLike = "jeffreys",
    *,
    kernel: str = "auto",
    calibrate: bool = True,
    **options: Unpack[RunOptions],
) -> Posterior:
    """Draws of a doubly stochastic matrix from a prior.

    Parameters
    ----------
    m : its order
    prior, kernel, calibrate, **options : as for `sample_posterior`

    Returns
    -------
    A `Posterior` with no data.

    Examples
    --------
    >>> jc.sample_prior(2).draws.shape
    (8, 500, 2, 2)
    """
    m = whole_number("m", m, 2, MAX_ORDER)
    no_counts: Table = np.zeros((m, m))
    return sample_posterior(no_counts, prior, kernel=kernel, calibrate=calibrate, **options)


def _as_given(margins: Margins | Mapping[str, Distribution] | None) -> Margins | None:
    """For the checks that come before the columns' names are known."""
    return list(margins.values()) if isinstance(margins, Mapping) else margins


def _by_name(model: Model, margins: object, datasets: Sequence[Dataset]) -> Model:
    if not isinstance(margins, Mapping):
        return model
    if any(rows.names != datasets[0].names for rows in datasets):
        raise ValueError("margins by name need the same columns, in the same order, in every data set")
    return models.choose(model.request._replace(margins=in_order(margins, datasets[0].names)))


def fit_observed(
    model: Model, datasets: Sequence[Dataset], about: About, options: FitOptions, carried: Dataset | None = None
) -> PosteriorBatch[Posterior]:
    """With covariates there is one data set, whose copula is fitted to its rows as they were `carried`."""
    if not isinstance(datasets, Stacked) and any(rows.design for rows in datasets):  # those of an earlier fit, perhaps
        require_support(model, ["rows with serial dependence, censoring, truncation, weights or frequencies"])
        datasets = list(map(model.prepared, datasets))
    if about.serial is None:
        warn_of_order(datasets)
    if is_known(model.margins) and datasets[0].design.truncated is None:
        check_known(datasets, model.margins)
    tasks = estimation.plan(datasets, model.request.tails, model.request.bounds)  # first: its errors cost no sampling
    fits = model.fit(datasets, options) if carried is None else _fit_carried(model, datasets[0], carried, options)
    if not tasks:
        return batch_of(fits, options)
    first = fits.record(0)  # the number of draws is the same for every data set
    draws = first.copula_draws.count if first.copula_draws.kept else DRAWS
    fitted = estimation.fit_tails(tasks, fits.size, draws, first.settings.seed, tail_inflation(model.request.calibrate))
    return batch_of(Fits(fits.size, lambda index: replace(fits.record(index), tails=fitted[index])), options)


def _fit_carried(model: Model, rows: Dataset, carried: Dataset, options: FitOptions) -> Fits:
    on_scale = models.choose(model.request._replace(margins="uniform")) if is_known(model.margins) else model
    record = on_scale.fit([carried], options).record(0)
    record = replace(record, observations=rows, settings=record.settings._replace(margins=model.margins))
    return Fits(1, lambda _: record)


def batch_of(fits: Fits, options: RunOptions) -> PosteriorBatch[Posterior]:
    memory, progress = options.get("memory") or Options.memory, options.get("progress") is not False
    return PosteriorBatch(fits.size, lambda index: Posterior.of(fits.record(index)), fits.stacked, memory, progress)


class _Job(NamedTuple):
    model: Model
    options: FitOptions
    about: About
    table: Dataset
    pairs: list[tuple[int, int]]
    bytes_each: int


def fit_pairs(table: Data, prior: PriorLike | None = None, **arguments: Unpack[FitArguments]) -> PairFits:
    """The posterior of each pair of columns, by their names in the table's order, from one batched run.

    A row is dropped only from the pairs where it has a missing value. Columns of dates or text are left out with a
    warning, as is a pair that has too few rows or a constant column.

    Parameters
    ----------
    table : (n, k) array, data frame or dict of columns. An array's columns are called "column 1", "column 2", ...
    prior, **arguments : as for `fit`, except that `margins` can only be a name, `tails` and `bounds` are for
        all the columns or for each, and `censored` has k columns or is a dict

    Returns
    -------
    A dict from pairs of names to posteriors. A pair in the other order gives the transposed posterior.

    Examples
    --------
    >>> rain, flow, wind = np.random.default_rng(0).random((3, 100))
    >>> list(jc.fit_pairs({"rain": rain, "flow": flow, "wind": wind}))
    [('rain', 'flow'), ('rain', 'wind'), ('flow', 'wind')]
    """
    job = _plan(table, prior, arguments)
    storable(
        f"the fits of {len(job.pairs):,} pairs",
        job.bytes_each * len(job.pairs),
        "choose fewer columns, or take the fits in turn with iter_pairs or `jaxcopula pairs`",
    )
    return PairFits(_fit_all(job, len(job.pairs)))


def iter_pairs(
    table: Data, prior: PriorLike | None = None, **arguments: Unpack[FitArguments]
) -> Iterator[tuple[Names, Posterior]]:
    """`fit_pairs` a batch at a time, so that memory stays bounded if the posteriors are not kept.

    Parameters
    ----------
    table, prior, **arguments : as for `fit_pairs`

    Returns
    -------
    An iterator over the pairs of names, each with its posterior.

    Examples
    --------
    >>> table = np.random.default_rng(0).random((100, 3))
    >>> [abs(post.copula.kendall_tau()) < 0.2 for names, post in jc.iter_pairs(table)]
    [True, True, True]
    """
    job = _plan(table, prior, arguments)
    return _fit_all(job, max(PAIRS_BATCH_BYTES // job.bytes_each, 1))


def _plan(data: Data, prior: PriorLike | None, arguments: FitArguments) -> _Job:
    if not isinstance(arguments.get("margins"), str | None):
        raise ValueError("fit_pairs takes margins by name only, since a pair of margins suits just two columns")
    given: dict[str, Any] = dict(arguments)
    request = Request.checked(prior, **{name: given.pop(name) for name in Request._fields if name in given})
    about = About(**{name: given.pop(name) for name in About._fields if name in given})
    options = cast(FitOptions, given)
    if about.truncated is not None:
        raise ValueError("a row is truncated by all its columns at once, so fit_pairs cannot take truncated=; use fit")
    table = wide_table(data, about, MAX_PAIRED_COLUMNS)
    names, values, design = table.names, table.values, table.design
    request = request._replace(**for_table(request.tails, request.bounds, names))
    if design or request.tails is not None:
        _check_each_column(table, request)
    model = checked_model(request, options, about)
    if about.serial is None and is_sorted_by_a_value(values):
        about = about._replace(serial=False)
    bytes_each = (24 + 16 * len(design.arrays())) * len(values) + _draws_bytes(model, options, len(values))
    return _Job(model, options, about, table, list(combinations(range(len(names)), 2)), bytes_each)


def _check_each_column(table: Dataset, request: Request) -> None:
    """So that a fault in the design or in a tail stops the call, and is not laid to one pair."""
    choices = zip(
        tails_by_column(request.tails, table.names), bounds_by_column(request.bounds, table.names), strict=True
    )
    for place, (choice, limits) in enumerate(choices):
        candidates(table.names[place], table.pair(place, place).marginal(0), choice, limits)


def _draws_bytes(model: Model, options: FitOptions, rows: int) -> int:
    """About what one fit holds."""
    size, lengths = model.extent(rows)
    run = Options.resolve(run_options(options), **lengths._asdict())
    return run.chains * run.draws * model.draw_bytes(size, run.keep_draws) + 100 * size**2


def _fit_all(job: _Job, batch: int) -> Iterator[tuple[Names, Posterior]]:
    refused: list[str] = []
    options, several = job.options.copy(), batch < len(job.pairs)
    seeds = generator(0 if (seed := options.get("seed")) is None else seed, _PAIRS_STREAM)
    with progress_bar("pairs", "pair", len(job.pairs), several and options.get("progress") is not False) as bar:
        for part in slices(len(job.pairs), batch):
            if several:
                options["progress"], options["seed"] = False, int(seeds.integers(2**63))
            datasets = _observed(job, job.pairs[part], refused)
            if part.stop == len(job.pairs) and refused:
                if len(refused) == len(job.pairs):
                    raise ValueError(f"no pair can be fitted; for {refused[0]}")
                warn(f"left out {len(refused)} of {len(job.pairs)} pairs, such as {refused[0]}", DataWarning)
            warn_of_dropped(list(datasets.values()), "pairs")
            if datasets:
                with about_pairs(list(datasets)):
                    posteriors = fit_observed(job.model, list(datasets.values()), job.about, options)
                for item in zip(datasets, posteriors, strict=True):
                    yield item
                    bar.update()


def _observed(job: _Job, pairs: list[tuple[int, int]], refused: list[str]) -> dict[Names, Dataset]:
    """Those that can be fitted. The reasons of the others are added to `refused`."""
    datasets: dict[Names, Dataset] = {}
    partial = job.model.request.tails is not None
    for i, j in pairs:
        first, second = job.table.names[i], job.table.names[j]
        try:
            datasets[first, second] = fit_for_use(job.table.pair(i, j, partial))
        except ValueError as error:
            refused.append(f"{first!r} and {second!r}: {error}")
    return datasets
