"""Every pair of columns of a wide table."""

from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple, Unpack

from jaxcopula.arrays import slices
from jaxcopula.checks import DataWarning, about_pairs, storable, warn
from jaxcopula.data.datasets import warn_of_dropped
from jaxcopula.data.described import About
from jaxcopula.data.excesses import candidates
from jaxcopula.data.observations import Data, Observations, fit_for_use
from jaxcopula.data.order import is_sorted_by_a_value
from jaxcopula.data.tails import ForTable
from jaxcopula.data.wide import Table, wide_table
from jaxcopula.driver import Options
from jaxcopula.inference.fitting import fit_observed
from jaxcopula.inference.keywords import FitArguments, FitOptions, checked_model, run_options, split_arguments
from jaxcopula.models.base import Model
from jaxcopula.posterior import Posterior
from jaxcopula.posterior.batch import Names, PairFits
from jaxcopula.priors import PriorLike
from jaxcopula.progress import progress_bar
from jaxcopula.seeds import generator

MAX_COLUMNS = 500
BATCH_BYTES = 2**28
_SEED_STREAM = 5


class _Job(NamedTuple):
    model: Model
    options: FitOptions
    about: About
    table: Table
    pairs: list[tuple[int, int]]
    bytes_each: int


def fit_pairs(table: Data, prior: PriorLike | None = None, **arguments: Unpack[FitArguments]) -> PairFits:
    """The posterior of each pair of columns, by their names in the table's order, from one batched run.

    A row is dropped only from the pairs where it has a missing value. Columns of dates or text are left out with a
    warning, as is a pair that has too few rows or a constant column.

    Parameters
    ----------
    table : (n, k) array, data frame or dict of columns. An array's columns are called "column 1", "column 2", ...
    prior, **arguments : as for `fit`, except that `margins` can only be a name, `tails` is for all the
        columns or for each, and `censored` has k columns or is a dict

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
    return _fit_all(job, max(BATCH_BYTES // job.bytes_each, 1))


def _plan(data: Data, prior: PriorLike | None, arguments: FitArguments) -> _Job:
    if not isinstance(arguments.get("margins"), str | None):
        raise ValueError("fit_pairs takes margins by name only, since a pair of margins suits just two columns")
    request, about, options = split_arguments(prior, arguments)
    table = wide_table(data, about, MAX_COLUMNS)
    names, values, design = table.names, table.values, table.design
    choices = ForTable.of(request.tails, names)
    if request.tails is not None:
        request = request._replace(tails=choices)
    if design or request.tails is not None:
        _check_each_column(table, choices)
    model = checked_model(request, options, about)
    if about.serial is None and is_sorted_by_a_value(values):
        about = about._replace(serial=False)
    bytes_each = (24 + 16 * len(design.arrays())) * len(values) + _draws_bytes(model, options, len(values))
    return _Job(model, options, about, table, list(combinations(range(len(names)), 2)), bytes_each)


def _check_each_column(table: Table, choices: ForTable) -> None:
    """So that a fault in the design or in a tail stops the call, and is not laid to one pair."""
    for place, (name, choice) in enumerate(choices.items()):
        candidates(name, table.pair(place, place).marginal(0), choice)


def _draws_bytes(model: Model, options: FitOptions, rows: int) -> int:
    """About what one fit holds."""
    size, lengths = model.extent(rows)
    run = Options.resolve(run_options(options), **lengths._asdict())
    return run.chains * run.draws * model.draw_bytes(size, run.keep_draws) + 100 * size**2


def _fit_all(job: _Job, batch: int) -> Iterator[tuple[Names, Posterior]]:
    refused: list[str] = []
    options, several = job.options.copy(), batch < len(job.pairs)
    seeds = generator(0 if (seed := options.get("seed")) is None else seed, _SEED_STREAM)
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


def _observed(job: _Job, pairs: list[tuple[int, int]], refused: list[str]) -> dict[Names, Observations]:
    """Those that can be fitted. The reasons of the others are added to `refused`."""
    datasets, partial = {}, job.model.request.tails is not None
    for i, j in pairs:
        first, second = job.table.names[i], job.table.names[j]
        try:
            datasets[first, second] = fit_for_use(job.table.pair(i, j, partial))
        except ValueError as error:
            refused.append(f"{first!r} and {second!r}: {error}")
    return datasets
