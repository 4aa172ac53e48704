"""Values that look like codes for a missing value, and lie far outside the rest of their column."""

from collections.abc import Iterator
from functools import cache

import numpy as np

from jaxcopula._core.checks import DataWarning, warn
from jaxcopula.data.io.missing import with_single_precision

# The limits of integer types, and the fill values of netCDF and of rasters.
_FILLS = (127, 128, 255, 32767, 32768, 65535, 2**31 - 1, 2**31, 9.96921e36, 9.969209968386869e36, 3.4028235e38)
_HUGE = 1e20
_MOST_CODES = 3  # at one end, as in 97, 98, 99
_FEWEST_OTHERS, _FEWEST_FOR_A_DIGIT = 5, 30
# These were set from simulated false alarms.
_LEAST_RATIO, _AMPLE_RATIO = 1.5, 10  # of the code's distance from the median to the furthest other value's
_LEAST_SURPRISE = 9.0  # minus the log of the chance that the column's own tail jumps so far
_TAIL_VALUES, _LIGHTEST_TAIL = 20, 0.15
_LEAST_GAP = 0.02  # in interquartile ranges, below a column that is otherwise never negative


def looks_like_code(values: np.ndarray) -> np.ndarray:
    table = _usual_codes()
    nearest = table[np.minimum(np.searchsorted(table, values), len(table) - 1)]
    return (nearest == values) | (np.abs(values) >= _HUGE) & np.isfinite(values)


def suspects(column: np.ndarray) -> dict[float, int]:
    """Each suspected code, with how often it occurs."""
    column = column[np.isfinite(column)]
    if not len(column) or not looks_like_code(np.array([column.min(), column.max()])).any():
        return {}
    values, counts = np.unique(column, return_counts=True)
    low, high = _run_of_codes(values), _run_of_codes(values[::-1])
    inner = slice(low, len(values) - high) if low + high < len(values) else slice(None)
    centre = float(np.median(np.repeat(values[inner], counts[inner])))
    found = dict(_at_one_end(values, counts, centre, low))
    kept = len(values) - len(found)
    return found | dict(_at_one_end(values[::-1][:kept], counts[::-1][:kept], centre, high))


def describe(name: str, column: np.ndarray) -> str | None:
    """What a warning would say of this column, if anything."""
    if not (found := suspects(column)):
        return None
    spelled = [f"{code:.7g}" if abs(code) < 1e6 else repr(code).removesuffix(".0") for code in found]
    return (
        f"column {name!r} holds {' and '.join(spelled)} in {sum(found.values()):,} of {len(column):,} rows, far "
        f"outside its other values; if that marks a missing value, pass missing=[{', '.join(spelled)}] "
        f"(--missing {' '.join(spelled)}), or else missing=[] to accept it as data"
    )


def warn_of_codes(name: str, column: np.ndarray) -> None:
    if message := describe(name, column):
        warn(message, DataWarning)


@cache
def _usual_codes() -> np.ndarray:
    digits = ["9" * length + last for length in range(10) for last in "9876"]
    digits += [digit * length for digit in "678" for length in range(2, 8)]
    sizes = [int(each) / 10**places for each in digits for places in range(len(each))]
    sizes = [size for size in sizes if size >= 7] + list(_FILLS)
    round_negatives = [-(10.0**power) * lead for power in range(2, 20) for lead in (1, 9)]
    return with_single_precision([*sizes, *(-size for size in sizes), *round_negatives, -1])


def _run_of_codes(ordered: np.ndarray) -> int:
    return int(np.cumprod(looks_like_code(ordered[:_MOST_CODES])).sum())


def _at_one_end(values: np.ndarray, counts: np.ndarray, centre: float, run: int) -> Iterator[tuple[float, int]]:
    """`values` are distinct and lead inward from that end, where the first `run` look like codes."""
    for depth in range(min(run, len(values) - 2), 0, -1):
        others, steps = np.repeat(values[depth:], counts[depth:]), np.abs(np.diff(values[depth - 1 :]))
        on_the_scale = steps[0] <= 2 * steps[1:].min()
        if (
            len(others) >= _FEWEST_OTHERS
            and not on_the_scale
            and _is_apart(values[depth - 1], int(counts[:depth].sum()), others, centre)
        ):
            yield from zip(values[:depth].tolist(), counts[:depth].tolist(), strict=True)
            return


def _is_apart(code: float, count: int, others: np.ndarray, centre: float) -> bool:
    if count < 2 and not 998 < abs(code) < _HUGE:  # a short code, or a huge value, could occur once by chance
        return False
    if abs(code) < 10 and code % 1 == 0 and (count < 3 or len(others) < _FEWEST_FOR_A_DIGIT):
        return False
    if code < 0 <= others.min() and (code != -1 or (others % 1).any()):  # -1 is a step of many scales
        low, high = np.quantile(others, [0.25, 0.75])
        if others.min() - code > _LEAST_GAP * (high - low):
            return True
    outward = np.sign(code - others[0])
    distances = outward * (others[: _TAIL_VALUES + 1] - centre)
    distances = distances[distances > 0]
    if not len(distances):  # the column is a block at this end, so the other side gives the scale
        distances = np.abs(others[-1:] - centre)
    ratio = outward * (code - centre) / distances[0]
    hill = np.log(distances[:-1] / distances[-1]).mean() if len(distances) > 1 else 1.0
    surprising = ratio >= _LEAST_RATIO and count * np.log(ratio) > _LEAST_SURPRISE * max(hill, _LIGHTEST_TAIL)
    return bool(surprising or ratio > _AMPLE_RATIO)
