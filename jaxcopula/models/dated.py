"""What a fit makes of `Events`: its rows, its tails, and the uncertainty of its rate."""

from dataclasses import replace

import numpy as np
from scipy import special

from jaxcopula._core.seeds import generator
from jaxcopula.data.dated.table import Events
from jaxcopula.data.design import About
from jaxcopula.margins.extreme.choice import GEV, Pareto, Tails
from jaxcopula.margins.extreme.excesses import FEWEST, are_enough, usual_count
from jaxcopula.models.record import Fitted

_STREAM = 95


def table_of(events: Events, about: About, per_year: float | None) -> dict[str, np.ndarray]:
    if per_year is not None and not np.isclose(per_year, events.per_year, rtol=0.01):
        raise ValueError(f"the {events.kind} have their own rate, of {events.per_year:.3g} a year; leave per_year out")
    if about.given() and len(events.quiet_times):
        raise ValueError(f"storms are independent and exact by construction, so they take no {about.given()[0]}=")
    if len(events) < FEWEST:
        raise ValueError(f"{len(events)} {events.kind} are too few; a fit needs {FEWEST}")
    return dict(zip(events.names, events.rows[1].T, strict=True))


def tails_of(events: Events, tails: Tails, moved: bool) -> Tails:
    """Those that suit the events, unless others are given. Values that covariates `moved` have no set threshold."""
    if tails is not None and (events.kind != "storms" or tails != "pareto"):
        return tails
    if events.kind.startswith("annual"):
        return GEV(minima=events.kind == "annual minima")
    if events.kind == "spells":
        return [_of_spells(events, name) for name in events.names]

    def above_threshold(name: str) -> Pareto:
        """Of many storms, the usual rule takes the largest."""
        few = FEWEST <= (events[name] > events.thresholds[name]).sum() <= 1.5 * usual_count(len(events.rows[0]))
        return Pareto(events.thresholds[name] if few and not moved else None, lower=False)

    return list(map(above_threshold, events.names))


def _of_spells(events: Events, name: str) -> Pareto | None:
    """A column that is too coarse for a tail, as are durations of a day or two, stays empirical."""
    [threshold] = events.thresholds.values()
    _, rows = np.unique(events[name], return_counts=True)
    if name == "peak" and events[name][0] < threshold:
        return Pareto(upper=False) if are_enough(rows[:-1], FEWEST) else None
    return Pareto(lower=False) if are_enough(rows[1:], FEWEST) else None


def with_events(fit: Fitted, events: Events, draws: int) -> Fitted:
    """The number of rows is a Poisson count, and the bootstrap has the share of them that are events.

    Years that differ by more than chance add to the rate's variance, for rare events as for common ones.
    """
    rates = None
    if not events.kind.startswith("annual"):
        spread = np.sqrt(1 / len(events.rows[0]) + (events.dispersion - 1) / len(events))
        normals = special.ndtri((generator(fit.settings.own_seed, _STREAM).permutation(draws) + 0.5) / draws)
        rates = np.exp(spread * normals - spread**2 / 2)
    context = replace(fit.context, events=events, rates=rates, share=len(events) / len(events.rows[0]))
    return replace(fit, settings=fit.settings._replace(per_year=events.per_year), context=context)
