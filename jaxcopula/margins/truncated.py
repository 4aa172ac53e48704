"""The Bayesian bootstrap of truncated margins, on the scale of their hazards.

A weight on a row acts on its own event, and on its share of the hazard of every value at which it was at risk.
"""

from collections.abc import Sequence
from typing import cast

import numpy as np

from jaxcopula._core.seeds import generator
from jaxcopula.data.marginal import Marginal, cuts_at
from jaxcopula.margins.base import Resamples, Source

_STREAM = 64


def margin_draws(
    source: Source, marginals: Sequence[Marginal], wanted: Sequence[Sequence[int]]
) -> list[tuple[np.ndarray, np.ndarray]]:
    """As `bootstrap.margin_draws`. The hazard ratios grow with each draw's Spearman's rho."""
    rho = source.coupling() if callable(source.coupling) else np.zeros(source.coupling.draws)
    stronger = (rho - rho.mean()) * rho.mean() / ((rho**2).mean() + 1e-12)
    resamples, rng = Resamples(np.ones(len(source.rows)), len(rho), source.seed), generator(source.seed, _STREAM)
    found = []
    for sample, knots in zip(marginals, wanted, strict=True):
        n = sample.rows.sum()
        from_end = np.concatenate([np.geomspace(1, n / 2, 24), np.linspace(0, n / 2, 17)])
        cuts = cuts_at(sample.rows, np.concatenate([from_end, n - from_end, knots]))
        at_risk, events = sample.at_risk[1:-1], sample.events[1:-1]
        steps = -np.log1p(-np.minimum(events / (at_risk + 0.5), 1 - 0.5 / (at_risk + 0.5)))
        hazards = np.add.reduceat(steps, cuts[:-1])
        ratios = np.add.reduceat(sample.tallies[0, 1:-1], cuts[:-1]) / np.add.reduceat(events, cuts[:-1])
        factors = _factors(sample, steps, cuts, resamples) * ratios ** -stronger[:, None]
        # Half an event lies below the first, where the fewest rows were at risk.
        drawn = np.column_stack([rng.standard_gamma(0.5, len(rho)) / (at_risk[0] + 1), hazards * factors])
        cdfs = np.pad(-np.expm1(-drawn.cumsum(1)), ((0, 0), (1, 1)), constant_values=(0, 1))
        cdfs[:, 0] = 0
        found.append((np.concatenate([[-1], sample.ranks[cuts], [sample.total + 1]]), cdfs))
    return found


def _factors(sample: Marginal, steps: np.ndarray, cuts: np.ndarray, resamples: Resamples) -> np.ndarray:
    """(draws, pools): the weight of each pool's events, over that of its time at risk."""
    each = np.append(0, (steps / sample.at_risk[1:-1]).cumsum())
    entered, left = (
        np.searchsorted(sample.values, x, "right")[:, None] for x in (cast(np.ndarray, sample.entries), sample.column)
    )
    exposures = each[np.clip(left, cuts[:-1], cuts[1:])] - each[np.clip(entered, cuts[:-1], cuts[1:])]
    inside = (sample.flags == 0)[:, None] & (left > cuts[:-1]) & (left <= cuts[1:])
    events = inside * (steps / sample.tallies[0, 1:-1])[np.maximum(left - 1, 0)]
    shares = np.hstack([events, exposures]) * sample.masses[:, None]
    shares /= shares.sum(0)
    # Rows that stand for several vary less than one row would.
    drawn = np.concatenate(
        [(1 + (weights - 1) / np.sqrt(sample.counts)) @ shares for _, weights in resamples.weights()]
    )
    first, second = np.split(drawn, 2, axis=1)
    return first / second
