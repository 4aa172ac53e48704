"""What the selection of a fit's rows lets it answer.

A fit of storms also holds the quiet windows between them, which keep its copula free of the selection. Its answers are
for one storm, so they are those for one row over the share of the rows that are storms. That is right only for an event
that no quiet window can have. A fit of truncated rows knows nothing below its lowest entries.
"""

from collections.abc import Mapping

import numpy as np

from jaxcopula.data.dated.table import Events
from jaxcopula.models.record import Record
from jaxcopula.posterior.answers.questions import Conditions

_RATE_LEVELS = 15


def storms_of(fit: Record) -> Events | None:
    events = fit.context.events
    return events if events is not None and events.kind == "storms" else None


def share_under(fit: Record, conditions: Conditions) -> float:
    """What divides a row's chance. Conditions must pick storms, and then leave nothing to divide by."""
    for axis, own in conditions.items():
        _require_seen(fit, axis, own.ends[-1])
    if (storms := storms_of(fit)) is None or not conditions:
        return fit.context.share
    floors = {axis: own.high if own.exact else own.low for axis, own in conditions.items()}
    if not any(x is not None and (x >= storms.thresholds[fit.names[axis]]).all() for axis, x in floors.items()):
        raise _below_selection(storms, "a condition must put some column at or above its threshold")
    return 1.0


def require_selected(
    fit: Record, thresholds: Mapping[int, np.ndarray], how: str, uppers: Mapping[int, bool], conditional: bool = False
) -> None:
    """That every event which passes these `thresholds` would be among the rows."""
    for axis, x in thresholds.items():
        _require_seen(fit, axis, x)
    if (events := fit.context.events) is None:
        return
    if events.leading is not None and not conditional:
        lead = thresholds.get(fit.names.index(events.leading))
        if lead is None or np.isinf(lead).any() or how != "and" and len(thresholds) > 1:
            raise _only_concurrent(events)
    if events.kind == "storms" and not conditional:
        high = [uppers[axis] & (x >= events.thresholds[fit.names[axis]]) for axis, x in thresholds.items()]
        if not (np.any if how == "and" else np.all)(np.broadcast_arrays(*high), axis=0).all():
            which = "some column" if how == "and" else "every column"
            raise _below_selection(events, f"this question needs {which} to pass an upper level at or above its own")


def require_stormy(fit: Record, name: str, of_quiet: np.ndarray, answer: np.ndarray) -> None:
    """That an outcome's `answer` lies beyond all its values `of_quiet` windows."""
    if (storms := storms_of(fit)) is not None and (answer < of_quiet.max(0, initial=-np.inf)).any():
        raise _below_selection(storms, f"{name} reaches that level between storms too; ask for a rarer one")


def require_leading(fit: Record, axes: list[int]) -> None:
    events = fit.context.events
    if events is not None and events.leading is not None and fit.names.index(events.leading) not in axes:
        raise _only_concurrent(events)


def rate_factors(fit: Record, axes: int) -> np.ndarray:
    """On the rate under each draw, shaped to broadcast with so many further `axes`."""
    return (np.ones(1) if fit.context.rates is None else fit.context.rates).reshape(-1, *[1] * axes)


def rate_levels(rates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A few factors that stand for all, and the place of each draw's."""
    places = rates.argsort().argsort() * min(_RATE_LEVELS, len(rates)) // len(rates)
    return np.bincount(places, rates) / np.bincount(places), places


def note_of(fit: Record) -> str:
    """What every answer of a fit of truncated rows is conditional on."""
    floors = [f"{name!r} > {x:.4g}" for name, x in zip(fit.names, _lowest_entries(fit), strict=True) if x > -np.inf]
    return f"This is conditional on {' and '.join(floors)}, since no row could show less." * bool(floors)


def _lowest_entries(fit: Record) -> np.ndarray:
    entries = None if fit.dataset is None else fit.dataset.design.truncated
    return np.full(len(fit.names), -np.inf) if entries is None else entries.min(0)


def _require_seen(fit: Record, axis: int, values: np.ndarray) -> None:
    if (unseen := np.isfinite(values) & (values < (lowest := _lowest_entries(fit)[axis]))).any():
        raise ValueError(
            f"no row could show {fit.names[axis]!r} below {lowest:g}, where it is truncated, so the fit has no answer "
            f"at {values[unseen].flat[0]:g}"
        )


def _below_selection(storms: Events, need: str) -> ValueError:
    thresholds = " or ".join(f"{name!r} above {storms.thresholds[name]:.6g}" for name in storms.names)
    return ValueError(
        f"the storms were selected by {thresholds}, so they do not count lesser events: {need}. Or find the events "
        "again, with lower thresholds"
    )


def _only_concurrent(events: Events) -> ValueError:
    return ValueError(
        f"the other columns were read at the annual peaks of {events.leading!r}, so their own extremes were not "
        f'selected. Ask about {events.leading!r} too, with how="and", or use events'
    )
