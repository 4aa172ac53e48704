"""Whether rows in time order drift: in a column's level or spread, in the dependence, or in the rate of events."""

from collections.abc import Sequence

import numpy as np
from scipy import fft, special

from jaxcopula._core.checks import ModelWarning, among, warn
from jaxcopula.data.dataset import Dataset, is_sorted
from jaxcopula.data.dated.table import Events
from jaxcopula.data.ranks import pseudo_observations

FALSE_ALARM = 0.006  # for a whole call
FEWEST_ROWS = 25
# From one end to the other, in standard deviations. More is asked where the order may not be that of time.
LEAST_CHANGE, LEAST_IF_UNDATED = 0.1, 0.3
_SLOW_WAVES = 11
_MOST_PAIRED = 6  # columns, of a wide table
_REMEDY = (
    "so the answers are for the whole record pooled, and not for today; pass its time as covariates= (--covariates)"
)


def warn_of_trends(datasets: Sequence[Dataset]) -> None:
    """Rows that are sorted by their own values, or are a table of frequencies, are in no time order."""
    found = {}
    for index, rows in enumerate(datasets):
        design = rows.complete_design
        if design.frequencies is None and design.truncated is None and not is_sorted(rows.values).any():
            least = LEAST_IF_UNDATED if design.times is None else LEAST_CHANGE
            if trend := _clearest(_series(rows.values, rows.names), least, FALSE_ALARM / len(datasets)):
                found[index] = trend
    if found:
        unordered = ", or serial=False if the order means nothing" * (datasets[min(found)].design.times is None)
        where = among(list(found), len(datasets))
        warn(f"there is a trend along the rows{where}: {found[min(found)]}, {_REMEDY}{unordered}", ModelWarning)


def warn_of_trend_in(events: Events) -> None:
    times, values = events.rows
    series = _series(values[times.argsort()], events.names)
    if not events.kind.startswith("annual"):
        years, watched = max(int(events.years), 1), events.trace.watched_until(events.times)
        chosen = {f"the rate of {events.kind}": np.full(len(events), True)}
        if events.kind == "storms":
            chosen = {
                f"the rate of storms in {name!r}": events[name] > events.thresholds[name] for name in events.names
            }
            peaks = {name: events[name][own, None] for name, own in zip(events.names, chosen.values(), strict=True)}
            series |= {
                f"the peaks' height in {name!r}": pseudo_observations(x)[:, 0]
                for name, x in peaks.items()
                if len(x) > 1
            }
        series |= {label: np.histogram(watched[own], years, (0, years))[0] for label, own in chosen.items()}
    if trend := _clearest(series, LEAST_CHANGE, FALSE_ALARM):
        warn(f"there is a trend in the {events.kind}: {trend}, {_REMEDY}", ModelWarning)


def _series(values: np.ndarray, names: Sequence[str]) -> dict[str, np.ndarray]:
    if len(values) < FEWEST_ROWS:
        return {}
    scores = special.ndtri(np.nan_to_num(pseudo_observations(values), nan=0.5)).T
    series = {f"the level of {name!r}": own for name, own in zip(names, scores, strict=True)}
    series |= {f"the spread of {name!r}": np.abs(own) for name, own in zip(names, scores, strict=True)}
    for axis in range(1, min(len(names), _MOST_PAIRED)):
        first, second = scores[axis - 1], scores[axis]
        # Along the ridge and across it, each in its own unit, so that strong dependence hides no change.
        along, across = (np.abs(x) / max(x.std(), 1e-9) for x in (first + second, first - second))
        series[f"the dependence of {names[axis - 1]!r} and {names[axis]!r}"] = along - across
    return series


def _clearest(series: dict[str, np.ndarray], least: float, level: float) -> str | None:
    """In words. The slowest cosine is held against the next ones, which a stationary memory swells as well."""
    found = {}
    for label, values in series.items():
        if len(values) < 2 * _SLOW_WAVES + 3 or not values.std() > 0:
            continue
        _, slowest, *rest = fft.dct((values - values.mean()) / values.std(), norm="ortho")
        squares = np.square(rest)
        slow, usual = squares[:_SLOW_WAVES].mean(), squares.mean()
        remembers = squares[: max(len(squares) // 8, _SLOW_WAVES)].mean() > 1.5 * usual or slow > 2 * usual
        variance, freedom = (max(slow, usual), _SLOW_WAVES) if remembers else (usual, len(squares))
        chance = 2 * special.stdtr(freedom, -abs(slowest) / np.sqrt(variance + 1e-12))
        if chance < level / len(series) and abs(slowest) * np.sqrt(8 / len(values)) > least:
            found[f"{label} {'rises' if slowest < 0 else 'falls'}"] = abs(slowest) / np.sqrt(len(values))
    return max(found, key=found.__getitem__, default=None)
