"""The way between a column's own units and the copula's scale, under each draw of the posterior.

A new kind of margin is a module with a subclass of `Margin` and a function like those in `KINDS`, and its line there.
"""

from collections.abc import Callable

from jaxcopula.margins import extreme, histogram, known
from jaxcopula.margins.base import Margin, Source

# By what the fit assumed, as `data.assumptions.margins_kind` names it.
KINDS: dict[str, Callable[[Source], list[Margin]]] = {
    "uniform": known.uniform_margins,
    "known": known.given_margins,
    "histogram": histogram.sampled_margins,
    "empirical": extreme.extended_margins,
    "rank": extreme.extended_margins,
}
