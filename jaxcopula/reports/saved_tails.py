"""The extreme-value laws in a saved fit."""

from collections.abc import Sequence

import numpy as np

from jaxcopula.checks import one_of, whole_number
from jaxcopula.data.observations import Columns
from jaxcopula.margins.laws import Tail
from jaxcopula.reports.archive import Header


def describe(tails: Sequence[Tail]) -> tuple[list[Header], np.ndarray | None]:
    header = [{"axis": tail.axis, "side": tail.side, "count": tail.count} for tail in tails]
    return header, np.array([(tail.location, tail.scale, tail.shape) for tail in tails]) if tails else None


def rebuild(
    header: list[Header], arrays: dict[str, np.ndarray], rows: Columns | None, count: int | None
) -> tuple[Tail, ...]:
    """For a fit of these `rows`, with `count` draws if they were kept."""
    if not header:
        return ()
    draws = arrays["tail_draws"]
    if rows is None or draws.shape != (len(header), 3, count or draws.shape[-1]) or not draws.size:
        raise ValueError("tail_draws does not match the header")
    if not (np.isfinite(draws).all() and (draws[:, 1] > 0).all() and draws[:, 2].all()):
        raise ValueError("tail_draws is out of range")
    tails = []
    for about, own in zip(header, draws, strict=True):
        axis, side = (
            whole_number("axis", about["axis"], 0, len(rows.names) - 1),
            one_of("side", about["side"], ("upper", "lower", "both")),
        )
        fitted = whole_number("count", about["count"], 1, round(rows.design.counts(len(rows.with_partial)).sum()))
        tails.append(Tail(rows.names[axis], axis, side, fitted, *own))
    return tuple(tails)


def partial_rows(arrays: dict[str, np.ndarray]) -> np.ndarray | None:
    rows = arrays.get("partial")
    if rows is not None and (rows.shape[1:] != (2,) or (np.isnan(rows).sum(1) != 1).any() or np.isinf(rows).any()):
        raise ValueError("partial must hold rows that have one finite value")
    return rows
