"""The way between a column's own units and the copula's scale, under each draw of the posterior.

A new kind of margin is a module with a subclass of `MarginDraws` and a function like those in `KINDS`, and its line
there.
"""

from collections.abc import Callable, Sequence

from jaxcopula.margins import empirical, histogram, known
from jaxcopula.margins.base import MarginDraws, Source

# By what the fit assumed, as `data.assumptions.margins_kind` names it.
KINDS: dict[str, Callable[[Source], Sequence[MarginDraws]]] = {
    "uniform": known.uniform_margins,
    "known": known.given_margins,
    "histogram": histogram.sampled_margins,
    "empirical": empirical.resampled_margins,
    "rank": empirical.resampled_margins,
}
