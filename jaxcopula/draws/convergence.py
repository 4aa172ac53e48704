"""The convergence diagnostics of a measure, or of every cell of the matrix."""

import numpy as np

from jaxcopula import diagnostics
from jaxcopula.draws.copula_draws import Sampled
from jaxcopula.draws.measures import Measure, values


def rhat(post: Sampled, measure: Measure | None = None) -> np.ndarray:
    """Rank-normalised split R-hat, which nears 1 as the chains come to agree.

    Parameters
    ----------
    measure : a name or a function of a copula, as for `values`; None for every cell of the matrix

    Returns
    -------
    An array shaped like one value of the measure.

    Examples
    --------
    >>> post = jc.fit(jc.families.Gumbel(2.0).sample(200))
    >>> print(post.rhat("kendall_tau") < 1.05)
    True
    """
    return diagnostics.rhat(_traces(post, measure))


def ess(post: Sampled, measure: Measure | None = None, *, tail: bool = False) -> np.ndarray:
    """The effective sample size.

    Parameters
    ----------
    measure : a name or a function of a copula, as for `values`; None for every cell of the matrix
    tail : give that of the 5% and 95% quantiles, instead of the bulk's

    Returns
    -------
    An array shaped like one value of the measure.

    Examples
    --------
    >>> post = jc.fit(jc.families.Gumbel(2.0).sample(200))
    >>> print(post.ess("kendall_tau") > 100)
    True
    """
    size = diagnostics.tail_ess if tail else diagnostics.ess
    return size(_traces(post, measure))


def mcse(post: Sampled, measure: Measure | None = None) -> np.ndarray:
    """The Monte Carlo standard error of the posterior mean.

    Parameters
    ----------
    measure : a name or a function of a copula, as for `values`; None for every cell of the matrix

    Returns
    -------
    An array shaped like one value of the measure.

    Examples
    --------
    >>> post = jc.fit(jc.families.Gumbel(2.0).sample(200))
    >>> print(post.mcse("kendall_tau") < 0.01)
    True
    """
    return diagnostics.mcse(_traces(post, measure))


def _traces(post: Sampled, measure: Measure | None) -> np.ndarray:
    return post.copula_draws.matrices if measure is None else values(post, measure)
