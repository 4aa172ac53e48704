"""All that a vine's fit leaves behind."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jaxcopula import margins
from jaxcopula.data.assumptions import Margins, margins_kind
from jaxcopula.data.wide import Table
from jaxcopula.margins.base import Margin, Source
from jaxcopula.margins.laws import Tail
from jaxcopula.margins.resamples import Resamples
from jaxcopula.posterior import Posterior
from jaxcopula.posterior.batch import Names, PairFits
from jaxcopula.reports.record import Settings
from jaxcopula.vines.copula import VineCopula
from jaxcopula.vines.draws import VineDraws
from jaxcopula.vines.trees import Edge


class VineEdge(NamedTuple):
    """Two columns given some others, in a tree that is counted from 1. An independent pair has no posterior."""

    tree: int
    first: str
    second: str
    given: tuple[str, ...]
    posterior: Posterior | None


class _DependentPairs(PairFits):
    def __missing__(self, names: Names) -> Posterior:
        if isinstance(names, tuple) and names[::-1] in self:
            return super().__missing__(names)
        raise KeyError(f"{names!r} is not a dependent pair; those that were taken as independent are in `edges` alone")


@dataclass(frozen=True, eq=False, repr=False)
class VineRecord:
    """The fields of a `Vine`, which describes them, and what they amount to."""

    settings: Settings
    table: Table
    vine_draws: VineDraws
    truncation: int
    tails: tuple[Tail, ...] = ()

    def __getstate__(self) -> dict[str, object]:
        """Without what has been cached."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @property
    def names(self) -> tuple[str, ...]:
        """Those of the columns, in the table's order."""
        return self.table.names

    @property
    def structure(self) -> np.ndarray:
        """The R-vine matrix in pyvinecopulib's form, whose entries are the columns' positions from 1."""
        return self.vine_draws.trees.matrix

    @property
    def edges(self) -> list[VineEdge]:
        """Every pair up to the truncation, tree by tree."""
        return [self._named(edge) for edge in self.vine_draws.trees.listed(self.truncation)]

    @property
    def pairs(self) -> dict[Names, Posterior]:
        """The dependent pairs by their two columns, in either order. After the first tree, they are conditional."""
        return _DependentPairs({(edge.first, edge.second): edge.posterior for edge in self.edges if edge.posterior})

    @property
    def copula(self) -> VineCopula:
        """The estimate: the vine of each pair's posterior mean."""
        return self.vine_draws.estimate

    @cached_property
    def scales(self) -> list[Margin]:
        """The margins, as they are under each draw."""
        table, seed = self.table, self.settings.seed
        resamples = Resamples(table.design.masses(len(table)), self.vine_draws.count, seed)
        source = Source(self.names, self.assumed, table.values, None, resamples, seed, self.tails, table.design)
        return margins.KINDS[margins_kind(self.assumed)](source)

    @property
    def assumed(self) -> Margins:
        """What the fit took the margins to be."""
        return self.settings.margins or "rank"

    def _named(self, edge: Edge) -> VineEdge:
        pair, given = self.vine_draws.fitted.get(edge), tuple(self.names[column] for column in sorted(edge.given))
        posterior = None if pair is None else pair.posterior
        return VineEdge(edge.tree, self.names[edge.first], self.names[edge.second], given, posterior)
