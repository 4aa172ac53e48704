"""What each part of the default buys: its figures with that part changed, on the cases that it was set on."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from unittest.mock import patch

import numpy as np

import jaxcopula as jc
from experiments.accuracy import corners, coverage, extremes, vines
from experiments.accuracy.models import TUNING, Collection
from experiments.report import print_table

Changes = dict[str, AbstractContextManager[object]]


def departures(copulas: Collection, out: Path, quick: bool) -> None:
    n, count, rows = (100, 2, 10**5) if quick else (1000, 5, corners.TRUE_ROWS)
    mechanisms = TUNING.mechanisms[: 1 if quick else None]
    models = {one.__name__: corners.Population(corners.population(one, rows)) for one in mechanisms}

    def row(size: float) -> list[object]:
        prior = jc.priors.Smooth(departures=size)
        found = [corners.figures(name, model, n, count, "unknown", prior) for name, model in models.items()]
        return [f"{size:g}", *corners.mean_figures(np.array(found)).tolist()]

    print_table(
        f"Mechanisms at n = {n:,}, {count} samples each", ("departures", *corners.COLUMNS), map(row, (0, 0.5, 1, 2))
    )


def adjustments(copulas: Collection, out: Path, quick: bool) -> None:
    models = list((TUNING.families | TUNING.no_family).items())[: 1 if quick else None]

    def in_body() -> np.ndarray:
        found = [coverage.covered(name, model, 100, 2 if quick else 10) for name, model in models]
        return np.mean(found, axis=0)[[0, 2, 3]]

    def beyond_data() -> np.ndarray:
        cases = list(extremes.TUNING_CASES.items())[: 1 if quick else None]
        return np.mean([extremes.covered(name, case, 2 if quick else 30) for name, case in cases], axis=0)

    def in_vines() -> np.ndarray:
        cases, rows = vines.tuning_cases()[: 1 if quick else 4], vines.TRUE_ROWS >> (6 * quick)
        return np.mean([list(vines.trials(case, 1 if quick else 12, rows)) for case in cases], axis=(0, 1))

    exact: Changes = {"all: calibrate=False": patch.dict(coverage.SHORT_RUN, calibrate=False)}
    _compare(("tau", "cdf, pointwise", "cdf, simultaneous"), in_body, _without(BAND_ROWS=0) | exact)
    _compare(extremes.COLUMNS, beyond_data, _without(TAIL_INFLATION=1, GAIN=1))
    _compare(vines.COLUMNS, in_vines, _without(SHARED_LOADING=0))


def _without(**neutral: float) -> Changes:
    """These constants are no options of a fit, so they are changed where they stand."""
    return {name: patch(f"jaxcopula.models.calibration.{name}", value) for name, value in neutral.items()}


def _compare(columns: tuple[str, ...], measure: Callable[[], np.ndarray], changes: Changes) -> None:
    def rows() -> Iterator[list[str]]:
        for name, change in ({"nothing": nullcontext()} | changes).items():
            with change:
                shares = measure()
            yield [name, *(f"{share:.2f}" for share in shares)]

    print_table("Coverage of 90% intervals", ("left out", *columns), rows())
