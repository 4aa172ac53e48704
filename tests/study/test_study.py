import csv

import numpy as np
import pytest
from scipy import stats

import jaxcopula as jc
from jaxcopula.families import Clayton, Gaussian, GaussianCross
from jaxcopula.study import Bayes
from jaxcopula.study.quadrature import SHIFTS, Grids, squared_distance

UNKNOWN = stats.t(7), stats.chi2(4)
BOTH = {"known": "known", "unknown": UNKNOWN}
CLAYTON = {"clayton": Clayton(2)}


class Independence:
    """A model and an estimate from outside the package."""

    def sample(self, n, seed):
        return np.random.RandomState(seed).rand(n, 2)

    def cdf(self, points):
        return points[:, 0] * points[:, 1]


@pytest.mark.parametrize(
    ("model", "n", "margins", "reference"),
    [
        # jeffreys, uniform, mle, deheuvels, kernel: independent code, 1,500 samples
        (Gaussian(0), 30, "known", [2.410e-4, 1.269e-4, 7.388e-4, 8.828e-4, 3.037e-4]),
        (Gaussian(0.5), 100, "known", [1.980e-4, 2.902e-4, 1.635e-4, 2.130e-4, 1.303e-4]),
        (Gaussian(0.5), 30, UNKNOWN, [5.955e-4, 8.373e-4, 5.278e-4, 6.894e-4, 3.596e-4]),
    ],
)
def test_agrees_with_reference_values(model, n, margins, reference):
    table = jc.mise_study({"gaussian": model}, n, margins=margins, replicates=500)
    assert np.all(np.abs(table.column("mise") - reference) < 4 * table.column("se") * np.sqrt(1 + 500 / 1500))
    assert np.all((table.column("noise")[:2] > 0) & (table.column("noise")[:2] <= 0.008))
    assert not table.column("noise")[2:].any()


def test_reported_noise_is_the_excess_over_long_runs():
    short, long = (Bayes("uniform", noise=None, draws=draws) for draws in (4, 400))
    table = jc.mise_study({"independence": Gaussian(0)}, 30, {"short": short, "long": long}, replicates=500)
    noise = table.column("mise") * table.column("noise") / (1 + table.column("noise"))
    (gap,), (se,) = table.difference("short", "long")
    assert gap > 8 * se
    assert abs(gap - (noise[0] - noise[1])) < 4 * se


@pytest.mark.slow
def test_warns_when_the_noise_target_is_out_of_reach():
    with pytest.warns(jc.ConvergenceWarning, match="sampler noise still adds"):
        jc.mise_study(CLAYTON, 30, {"bayes": Bayes("uniform", noise=1e-9, draws=1)}, replicates=257)


@pytest.mark.parametrize("n", [6, 30, 100])
def test_quadrature_is_right_on_a_singular_model(n):
    # Each of the n diagonal cells holds the error (min(s, t) - st) / n, whose square integrates to 1 / (90 n^4).
    (row,) = jc.mise_study({"comonotone": Gaussian(1)}, n, ["deheuvels"], replicates=SHIFTS)
    assert row.mise == pytest.approx(1 / (90 * n**3), rel=0.002)


def test_quadrature_is_right_on_the_other_diagonal():
    grids, model = Grids.of(range(SHIFTS), 32), Gaussian(-1)
    errors = squared_distance(grids.cdfs([jc.project(model, 100)] * SHIFTS), grids.cdfs([model] * SHIFTS))
    assert errors.mean() == pytest.approx(1 / (90 * 100**3), rel=0.002)


def test_batched_estimators_match_single_fits():
    single = {"deheuvels": jc.deheuvels, "kernel": jc.gaussian_kernel, "beta": jc.empirical_beta}
    named, own = (jc.mise_study(CLAYTON, 20, one, margins=BOTH, replicates=5) for one in (list(single), single))
    np.testing.assert_allclose(named.errors, own.errors, rtol=1e-3)


def test_counts_and_fit_many_give_the_same_bayes_estimate():
    estimators = {
        "counts": Bayes("uniform", noise=None, draws=4),
        "data": Bayes("uniform", noise=None, draws=4, basis="indicator"),
    }
    table = jc.mise_study(CLAYTON, 30, estimators, margins=BOTH, replicates=500)
    np.testing.assert_allclose(table.select(estimator="counts").errors, table.select(estimator="data").errors)


def test_foreign_models_and_estimates():
    estimators = {"truth": lambda data: Independence(), "comonotone": lambda data: Gaussian(1)}
    table = jc.mise_study({"mine": Independence()}, 10, estimators, replicates=SHIFTS)
    assert table.column("mise") == pytest.approx([0, 1 / 90], rel=1e-3)


@pytest.mark.slow
def test_samples_depend_on_the_seed_and_the_cell_alone():
    def vandal(data):
        data[:] = 0.5
        return Independence()

    small = jc.mise_study({"clayton": (Clayton, [2])}, 20, ["beta"], replicates=6)
    models = {"cross": GaussianCross(1), "clayton": (Clayton, [1.0, 2.0])}
    large = jc.mise_study(models, [10, 20], {"vandal": vandal, "beta": "beta"}, margins=BOTH, replicates=1030)
    known, unknown = large.select(model="clayton", parameter=2.0, n=20, estimator="beta").errors
    np.testing.assert_allclose(known[:6], small.errors[0], rtol=1e-12)
    np.testing.assert_allclose(known, unknown, rtol=1e-12)  # ranks do not see the margins
    assert len(np.unique(known)) == 1030
    reseeded = jc.mise_study({"clayton": (Clayton, [2])}, 20, ["beta"], replicates=6, seed=1)
    assert not np.isclose(reseeded.errors, small.errors, rtol=1e-9, atol=0).any()


def test_table(tmp_path):
    table = jc.mise_study({"g": (Gaussian, np.linspace(0, 0.4, 5)), **CLAYTON}, 10, ["beta", "kernel"], replicates=9)
    np.testing.assert_allclose(table.column("se"), stats.sem(table.errors, axis=1))
    cell = table.select(parameter=0.3)
    (gap,), (se,) = cell.difference("beta", "kernel")
    assert gap / se == pytest.approx(stats.ttest_rel(*cell.errors).statistic)
    table.to_csv(tmp_path / "table.csv")
    rows = list(csv.DictReader((tmp_path / "table.csv").read_text().splitlines()))
    assert [float(row["mise"]) for row in rows] == table.column("mise").tolist()
    assert (rows[-1]["model"], rows[-1]["parameter"]) == ("clayton", "")
    assert f"{table[-1].mise:.3e}" in str(table).splitlines()[-1]
    with pytest.raises(ValueError, match="no row"):
        table.select(n=11)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"models": [Clayton(2)]}, "must be a dict"),
        ({"models": {"clayton": Clayton}}, "sample.n, seed. and cdf"),
        ({"models": {"clayton": (Clayton, [])}}, "one or more numbers"),
        ({"sizes": [10, 10]}, "twice"),
        ({"sizes": []}, "at least one"),
        ({"sizes": 2}, "at least 3"),
        ({"estimators": ["tll"]}, "one of"),
        ({"estimators": [jc.deheuvels]}, "give a dict"),
        ({"estimators": {"bad": lambda data: data}}, "(?s)cdf.points.*estimator 'bad' on clayton, n=10"),
        ({"margins": "empirical"}, 'must be "known"'),
        ({"margins": (stats.t(-1), stats.norm())}, "not finite"),
        ({"replicates": 1}, "at least 2"),
    ],
)
def test_refuses_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        jc.mise_study(**{"models": CLAYTON, "sizes": 10, "estimators": ["beta"], "replicates": 2} | arguments)


def test_bayes_checks_its_arguments_at_once():
    with pytest.raises(ValueError, match="sets seed itself"):
        Bayes("uniform", seed=1)
    with pytest.raises(TypeError, match="drawz"):
        Bayes("uniform", drawz=1)
