"""The pieces of the benchmarks that could be wrong without anyone noticing."""

import numpy as np
import pytest

import jaxcopula as jc
from experiments import report
from experiments.accuracy import corners
from experiments.accuracy.models import HELD_OUT, TUNING
from tests.posteriors import SKEW
from tests.support import STANDARD_ERRORS

MODELS = TUNING.tails | HELD_OUT.no_family | HELD_OUT.tails


@pytest.mark.parametrize("name", MODELS)
def test_each_model_samples_from_its_own_cdf(name):
    points, n = np.array([[0.2, 0.7], [0.7, 0.2], [0.5, 0.5], [0.3, 0.999999]]), 20_000
    cdf = MODELS[name].cdf(points)
    seen = (MODELS[name].sample(n, 0)[:, None] <= points).all(-1).mean(0)
    assert (np.abs(seen - cdf) < STANDARD_ERRORS * np.sqrt(cdf * (1 - cdf) / n) + 1 / n).all()


def test_no_held_out_copula_was_tuned_on():
    held, tuned = (
        {*copulas.families.values(), *copulas.no_family.values(), *copulas.tails.values(), *copulas.mechanisms}
        for copulas in (HELD_OUT, TUNING)
    )
    assert len(held) > 30 and not held & tuned


def test_the_corners_are_asked_as_they_are_counted(x64):
    points = jc.MatrixCopula(SKEW).sample(2_000_000)
    both = corners.counts(points)[0]
    fit = jc.fit(points, "jeffreys", m=len(SKEW), margins="uniform", chains=1, draws=20)
    found, truths = corners.intervals(fit).mean(0), corners.truths(corners.Population(points))
    assert (np.abs(found[1:7] * len(points) - both.ravel()) < STANDARD_ERRORS * np.sqrt(both.ravel() + 1)).all()
    assert found == pytest.approx(truths, abs=0.005)
    low, high = corners.counting_intervals(points)
    assert (low < both / len(points)).all() and (both / len(points) < high).all()


def test_a_parts_tables_replace_those_in_its_page(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("A\n<!-- one -->\nold\n<!-- end -->\nB\n<!-- two -->\nkept\n<!-- end -->\n")
    report.run_part("one", lambda: report.print_table("Title", ["x"], [[1234]]), tmp_path)
    report.update_page(page, tmp_path)
    table = "*Title*\n\n| x |\n|---|\n| 1,234 |\n"
    assert page.read_text() == f"A\n<!-- one -->\n{table}<!-- end -->\nB\n<!-- two -->\nkept\n<!-- end -->\n"
