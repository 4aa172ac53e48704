"""The functions that users call to get a posterior."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike

from jaxcopula import models
from jaxcopula.checks import MAX_ORDER, whole_number
from jaxcopula.data.assumptions import Distribution, Margins, in_order, is_known
from jaxcopula.data.counts import OneTable, Table, Tables, checked_counts
from jaxcopula.data.datasets import Stacked, observe_many
from jaxcopula.data.described import About, ByRow, Censored
from jaxcopula.data.known import check_known
from jaxcopula.data.observations import Data, Observations, observe
from jaxcopula.data.order import warn_of_order
from jaxcopula.data.tails import Tails
from jaxcopula.inference import review
from jaxcopula.inference.average import fit_average
from jaxcopula.inference.keywords import FitOptions, RunOptions, checked_model, require_support
from jaxcopula.inference.solve import solve_patiently
from jaxcopula.inference.tails import fit_tails, plan
from jaxcopula.inference.wrap import batch_of
from jaxcopula.kernels import extremes
from jaxcopula.models.average import AveragedModel
from jaxcopula.models.base import Model
from jaxcopula.models.request import Request
from jaxcopula.posterior import Posterior, PosteriorBatch
from jaxcopula.priors import PriorLike, Smooth
from jaxcopula.reports.record import changed
from jaxcopula.tables.missing import Missing


def fit(
    data: Data,
    prior: PriorLike | None = None,
    *,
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
) -> Posterior:
    """The posterior of the copula of two columns.

    Parameters
    ----------
    data : (n, 2) array, list, data frame or dict of two columns. Rows with a missing value are dropped.
        Series are paired by their index, ordered categories count by their order, and durations in seconds.
    prior : "smooth", "jeffreys", "uniform", "permutations", a prior object, or a JAX function giving the log density
        of P. The default is "smooth", or, with a warning, "jeffreys" if another argument suits only that.
    m : the order of the matrix, or "average" for a prior over it (set with `m_prior` and `m_max`). The default is 6,
        and grows with n under the smooth prior.
    margins : "empirical", "rank", "histogram", "uniform" (data in [0, 1]) or two SciPy distributions, as a pair or
        a dict by name. The default is "rank" under the smooth prior and "empirical" otherwise.
    basis : "indicator" (the default) or "bernstein"; the smooth prior has its own.
    kernel : "auto", or "helmert" for the paper's sampler.
    tails : laws that carry the margins beyond the data: "gev" for block maxima, "pareto" for an empirical body with
        generalised Pareto tails, or a `Pareto` with thresholds. A pair, or a dict by name, has one for each column.
    missing : codes and marks for a missing value, such as [-999], or a dict of them by column. A value that looks like
        another code gets a warning, unless this is [].
    serial : True for rows in time order, which are stationary but may be dependent. Without it a fit warns if they look
        so, unless it is False.
    censored : (n, 2) flags: True or 1 if the true value is above the one given, and -1 if below. Or a dict from a
        column to its flags, or to the name of the column of `data` that has them.
    weights : sampling weights, on any scale; or the name of the column of `data` that has them
    frequencies : how many rows each row stands for; or such a name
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
    about = About(missing, serial, censored, weights, frequencies)
    model = checked_model(Request.checked(prior, m, _as_given(margins), basis, kernel, tails), options, about)
    datasets = [observe(data, about, partial=tails is not None)]
    return fit_observed(_by_name(model, margins, datasets), datasets, about, options)[0]


def fit_many(
    datasets: Iterable[Data],
    prior: PriorLike | None = None,
    *,
    m: int | str | None = None,
    margins: Margins | Mapping[str, Distribution] | None = None,
    basis: str | None = None,
    kernel: str = "auto",
    tails: Tails = None,
    missing: Missing = None,
    serial: bool | None = None,
    censored: Censored | Sequence[Censored] = None,
    weights: ByRow | Sequence[ByRow] = None,
    frequencies: ByRow | Sequence[ByRow] = None,
    **options: Unpack[FitOptions],
) -> PosteriorBatch:
    """`fit` for many data sets, in one batched run.

    Parameters
    ----------
    datasets : a (k, n, 2) array, or a list of data sets of any lengths
    prior, m, margins, basis, kernel, tails, missing, serial, **options : as for `fit`
    censored, weights, frequencies : as for `fit`, with an entry for each data set; or names of columns, for all

    Returns
    -------
    A `PosteriorBatch`: a sequence of k posteriors, whose arrays also come stacked.

    Examples
    --------
    >>> samples = jc.families.Frank(1.0).sample(500).reshape(5, 100, 2)
    >>> jc.fit_many(samples, "jeffreys", m=2).mean.shape
    (5, 2, 2)
    """
    by_row: tuple[Any, ...] = censored, weights, frequencies  # which `observe_many` takes apart
    about = About(missing, serial, *by_row)
    model = checked_model(Request.checked(prior, m, _as_given(margins), basis, kernel, tails), options, about)
    observed = observe_many(datasets, about, partial=tails is not None)
    return fit_observed(_by_name(model, margins, observed), observed, about, options)


@overload
def sample_posterior(
    counts: OneTable, prior: PriorLike = "jeffreys", *, kernel: str = "auto", **options: Unpack[RunOptions]
) -> Posterior: ...
@overload
def sample_posterior(
    counts: Tables, prior: PriorLike = "jeffreys", *, kernel: str = "auto", **options: Unpack[RunOptions]
) -> PosteriorBatch: ...
@overload
def sample_posterior(
    counts: ArrayLike, prior: PriorLike = "jeffreys", *, kernel: str = "auto", **options: Unpack[RunOptions]
) -> Posterior | PosteriorBatch: ...
def sample_posterior(
    counts: ArrayLike | Tables, prior: PriorLike = "jeffreys", *, kernel: str = "auto", **options: Unpack[RunOptions]
) -> Posterior | PosteriorBatch:
    """The posterior for a table of cell counts.

    Parameters
    ----------
    counts : an (m, m) table, whose rows belong to the first variable, or a stack (k, m, m) of them
    prior, kernel : as for `fit`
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
    request = Request.checked(prior, kernel=kernel)
    # The smooth prior has a resolution of its own, whatever the table's.
    model = models.choose(request if request.prior == Smooth() else request._replace(m=m))
    tables = table.reshape(-1, m, m).copy()
    solutions = solve_patiently(model.pose_counts(tables), options)
    review.check_convergence(model, [solutions], len(tables))
    batch = batch_of(model, solutions, None)
    return batch if table.ndim == 3 else batch[0]


def sample_prior(
    m: int, prior: PriorLike = "jeffreys", *, kernel: str = "auto", **options: Unpack[RunOptions]
) -> Posterior:
    """Draws of a doubly stochastic matrix from a prior.

    Parameters
    ----------
    m : its order
    prior, kernel, **options : as for `sample_posterior`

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
    return sample_posterior(no_counts, prior, kernel=kernel, **options)


def _as_given(margins: Margins | Mapping[str, Distribution] | None) -> Margins | None:
    """For the checks that come before the columns' names are known."""
    return list(margins.values()) if isinstance(margins, Mapping) else margins


def _by_name(model: Model, margins: object, datasets: Sequence[Observations]) -> Model:
    if not isinstance(margins, Mapping):
        return model
    if any(rows.names != datasets[0].names for rows in datasets):
        raise ValueError("margins by name need the same columns, in the same order, in every data set")
    return models.choose(model.request._replace(margins=in_order(margins, datasets[0].names)))


def fit_observed(model: Model, datasets: Sequence[Observations], about: About, options: FitOptions) -> PosteriorBatch:
    if not isinstance(datasets, Stacked) and any(rows.design for rows in datasets):  # those of an earlier fit, perhaps
        require_support(model, ["rows with serial dependence, censoring, weights or frequencies"])
    if about.serial is None:
        warn_of_order(datasets)
    if is_known(model.margins):
        check_known(datasets, model.margins)
    tails = model.request.tails
    tasks = [] if tails is None else plan(datasets, tails)  # first, so that its errors cost no sampling
    batch = fit_copulas(model, datasets, options)
    if not tasks:
        return batch
    run = batch[0].settings  # the number of draws is the same for every data set
    draws = run.chains * run.draws if batch[0].copula_draws.kept else extremes.DRAWS
    laws = fit_tails(tasks, len(datasets), draws, run.seed)
    return PosteriorBatch(len(batch), lambda index: changed(batch[index], tails=laws[index]))


def fit_copulas(model: Model, datasets: Sequence[Observations], options: FitOptions) -> PosteriorBatch:
    if isinstance(model, AveragedModel):  # which takes many runs, not one
        review.check_pull(model, [], datasets)
        return fit_average(model, datasets, options)
    solutions = solve_patiently(model.pose(datasets), options)
    review.check_convergence(model, [solutions], len(datasets))
    review.check_pull(model, solutions, datasets)
    return batch_of(model, solutions, datasets)
