"""The posterior of a table of many columns."""

from dataclasses import dataclass
from functools import partial

from jaxcopula.vines import association, events, plots, risk, score, simulation, storage
from jaxcopula.vines.record import VineRecord
from jaxcopula.vines.summary import headline, summarise


@dataclass(frozen=True, eq=False, repr=False)
class Vine(VineRecord):
    """Draws of a vine copula and its margins, with answers and their intervals. `fit_vine` and `load` make one.

    The intervals carry the doubt of every pair and margin. They take the structure and any truncation as known, and
    assume that a pair's copula does not change with the columns that it is given.

    Attributes
    ----------
    settings : how it was made
    table : the rows that were fitted, with any `frequencies` written out
    vine_draws : the draws of all the pairs, matched to each other
    truncation : the number of trees that were fitted
    tails : with `tails=`, the extreme-value laws of the margins
    """

    # Each of these functions takes the vine first, and so serves as a method.
    exceedance = events.exceedance
    return_period = events.return_period
    quantile = risk.quantile
    expected_shortfall = risk.expected_shortfall
    expectation = risk.expectation
    kendall_tau = association.kendall_tau
    sample = simulation.sample
    log_score = score.log_score

    __repr__ = headline
    summary = summarise
    plot = plots.tree_plot
    plot_pairs = plots.pairs_plot
    save = storage.save


BUILDERS = {storage.FORMAT: partial(storage.rebuild, Vine)}
