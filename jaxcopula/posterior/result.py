"""The posterior of one data set."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from jaxcopula.answers import conditional, goodness, isolines, joint, risk, score, simulation
from jaxcopula.copulas.matrix import MatrixCopula
from jaxcopula.draws import convergence, measures
from jaxcopula.reports import export, extreme_plots, plots, storage, transposing
from jaxcopula.reports.record import Record
from jaxcopula.reports.summary import headline, summarise


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(Record):
    """Draws of a copula, with the Bayes estimate, intervals, answers and diagnostics. `fit` and `load` make one.

    Attributes
    ----------
    settings : how it was made
    running : the mean, spread and diagnostics of the coefficients, which need no kept draws
    coefficients : (chains, draws, size, size) draws in `basis`, or None if they were not kept
    shapes : under the smooth prior, the numbers that define each draw. Its `coefficients` are only a coarse view,
        which is worked out from these when it is read.
    tails : with `tails=`, the extreme-value laws of the margins
    orders : with m="average", each draw's m; its matrix is then the leading m x m block of its coefficients
    observations : the rows that were fitted, or None for a posterior from counts
    counts : the table of cell counts, where the likelihood depends on one
    averaging : with m="average", the probability and the evidence of each m
    margin_draws : with histogram margins, (chains, draws, 2, edges) values of each cdf at its bin edges, padded with 1
    statistic_mean, statistic_draws : of the run's `statistic`
    """

    # Each of these functions takes the posterior first, and so serves as a method.
    values = measures.values
    interval = measures.interval
    cdf_draws = measures.cdf_draws
    cdf_band = measures.cdf_band
    rhat = convergence.rhat
    ess = convergence.ess
    mcse = convergence.mcse

    exceedance = joint.exceedance
    return_period = joint.return_period
    conditional_exceedance = conditional.conditional_exceedance
    conditional_quantile = conditional.conditional_quantile
    quantile = risk.quantile
    expected_shortfall = risk.expected_shortfall
    expectation = risk.expectation
    isoline = isolines.isoline
    design_event = isolines.design_event
    sample = simulation.sample
    check = goodness.check
    log_score = score.log_score

    __repr__ = headline
    summary = summarise
    plot = plots.overview
    plot_density = plots.density
    plot_cdf = plots.cdf
    plot_tails = plots.tails
    plot_trace = plots.trace
    plot_return_periods = extreme_plots.return_periods
    plot_return_levels = extreme_plots.return_levels
    plot_quantiles = extreme_plots.quantiles
    to_arviz = export.to_arviz
    save = storage.save
    transposed = transposing.transposed

    @property
    def copula(self) -> MatrixCopula:
        """The Bayes estimate: the posterior mean of the copula."""
        return self.copula_draws.estimate

    @property
    def mean(self) -> np.ndarray:
        """The posterior mean of the doubly stochastic matrix."""
        return self.copula.matrix

    @property
    def m(self) -> int:
        """The order of `draws` and `mean`."""
        return self.basis.order

    @property
    def draws(self) -> np.ndarray:
        """Doubly stochastic matrices, (chains, draws, m, m). Smooth and averaged fits are projected on that grid."""
        return self.copula_draws.matrices

    @property
    def draw_count(self) -> int:
        """How many draws were kept, over all chains."""
        return self.copula_draws.count

    def evaluate(self, function: Callable[..., np.ndarray], *extras: np.ndarray) -> np.ndarray:
        """Apply a function of the mixture weights to every draw, a stack at a time.

        Parameters
        ----------
        function : takes a basis and a stack (b, size, size) of weights, and gives an array (b, ...)
        *extras : arrays with a first axis over all the draws, whose matching rows are further arguments

        Returns
        -------
        An array of shape (chains, draws, ...).

        Examples
        --------
        >>> post = jc.fit(jc.families.Gumbel(2.0).sample(200))
        >>> print(post.evaluate(lambda basis, mass: mass.sum((1, 2))).mean().round(6))
        1.0
        """
        return self.copula_draws.evaluate(function, *extras)


BUILDERS = {storage.FORMAT: partial(storage.rebuild, Posterior)}


def load(path: str | os.PathLike[str]) -> Posterior:
    """`jaxcopula.load`, for a fit of two columns alone."""
    return storage.read(path, BUILDERS)
