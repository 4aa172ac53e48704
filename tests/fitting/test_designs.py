"""Rows that are serially dependent, censored, weighted or counted."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

import jaxcopula as jc
from experiments.accuracy import designs
from jaxcopula.cli import main
from jaxcopula.data.dataset import observe
from jaxcopula.data.design import About
from jaxcopula.data.effective import effective_rows
from jaxcopula.data.order import warn_of_order
from jaxcopula.families import Gaussian, Student, Tawn

pytestmark = pytest.mark.filterwarnings(
    "error", "ignore::DeprecationWarning", "ignore:dropped", "ignore:The confidence interval is undefined"
)
TRUTH = Tawn(3, 0.9, 0.5)
LEVEL = 0.999


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def assert_recovered(post, u, v):
    """Tau, and a joint exceedance of uniform margins, in intervals that are narrow enough to tell."""
    low, high = post.interval("kendall_tau", LEVEL)
    assert low < TRUTH.kendall_tau() < high < low + 0.25
    _, low, high = post.exceedance(u, v, level=LEVEL)
    assert low < 1 - u - v + TRUTH.cdf([u, v]) < high < low + 0.12


def width(answer):
    return answer[-1] - answer[-2]


@pytest.mark.parametrize("margins", [None, "uniform"])
@pytest.mark.parametrize("kind", ["own", "common", "both sides", "limit"])
def test_censored_rows_recover_the_truth(kind, margins, rng):
    rows, about = designs.censored(kind, 0.4, TRUTH, 2000, rng)
    assert_recovered(jc.fit(rows, margins=margins, **about), 0.3, 0.55)


def test_a_censored_margin_has_greenwoods_error(rng):
    rows, about = designs.censored("own", 0.5, TRUTH, 2000, rng)
    peer = stats.ecdf(stats.CensoredData.right_censored(rows[:, 0], about["censored"][:, 0])).sf
    low, high = (bound.evaluate(0.7) for bound in peer.confidence_interval(0.9))
    found = jc.fit(rows, **about).exceedance(0.7, -np.inf)
    assert found.estimate == pytest.approx(peer.evaluate(0.7), abs=0.003)
    assert width(found) == pytest.approx(high - low, rel=0.15)


def test_a_hidden_tail_is_refused(rng):
    rows, about = designs.censored("limit", 0.4, TRUTH, 2000, rng)
    with pytest.warns(jc.ModelWarning, match="censoring hides the upper (39|4.)% of column"):
        post = jc.fit(rows, tails="pareto", **about)
    for question in (
        lambda: post.exceedance(0.7, 0.5),
        lambda: post.exceedance(0.7, 0.5, side="lower"),
        lambda: post.conditional_exceedance(0.5, given=1, below=0.7),
        lambda: post.quantile(0.8, 1),
    ):
        with pytest.raises(ValueError, match="past"):
            question()
    with pytest.warns(jc.ModelWarning, match="censoring hides"):
        post.sample(10)
    with pytest.raises(ValueError, match="cannot judge"):
        post.check(TRUTH)


@pytest.mark.parametrize(("law", "tails"), [(stats.genpareto(0.3), "pareto"), (stats.genextreme(-0.2), "gev")])
@pytest.mark.parametrize(("kind", "share"), [("limit", 0.03), ("both sides", 0.2)])
def test_a_censored_law_against_scipys_maximum_likelihood(law, tails, kind, share, rng):
    rows, about = designs.censored(kind, share, TRUTH, 2000, rng)
    column, flags = law.ppf(rows[:, 0]), about["censored"][:, 0]
    choice = "gev" if tails == "gev" else jc.Pareto(law.ppf(0.5), False)
    [tail] = jc.fit({"a": column, "b": rows[:, 1]}, tails=(choice, None), **about).tails
    kept = column > (tail.threshold or -np.inf)
    seen = stats.CensoredData(
        column[kept & (flags == 0)], left=column[kept & (flags < 0)], right=column[kept & (flags > 0)]
    )
    shape = -law.dist.fit(seen, -0.1)[0] if tails == "gev" else law.dist.fit(seen, 0.1, floc=tail.threshold)[0]
    assert abs(tail.shape.mean() - shape) < 0.5 * tail.shape.std() < 0.05


@pytest.mark.parametrize("margins", [None, "uniform"])
def test_weights_undo_the_sampling_and_their_scale_changes_nothing(margins, rng):
    rows, about = designs.surveyed(lambda u, v: 0.1 + 0.9 * u * (1 - v), TRUTH, 2000, rng)
    post, scaled = (jc.fit(rows, margins=margins, weights=scale * about["weights"]) for scale in (1, 1e-7))
    assert_recovered(post, 0.8, 0.6)
    assert post.exceedance(0.8, 0.6) == scaled.exceedance(0.8, 0.6)
    assert post.summary().to_dict()["measures"]["kendall_tau"]["sample"] == pytest.approx(TRUTH.kendall_tau(), abs=0.06)


def test_a_weighted_margin_has_the_error_of_a_ratio_estimate(rng):
    rows, about = designs.surveyed(lambda u, v: 0.1 + 0.9 * (1 - u), TRUTH, 2000, rng)
    shares, above = about["weights"] / about["weights"].sum(), rows[:, 0] > 0.8
    error = np.linalg.norm(shares * (above - shares @ above))
    assert width(jc.fit(rows, **about).exceedance(0.8, -np.inf)) == pytest.approx(3.29 * error, rel=0.15)


@pytest.mark.parametrize("tails", [None, "pareto"])
@pytest.mark.slow
def test_frequencies_give_what_repeating_the_rows_would(tails, rng):
    rows = (10 * special.ndtri(TRUTH.sample(1000))).round()
    cells, counts = np.unique(rows, axis=0, return_counts=True)
    repeated = jc.fit(rows, tails=tails)
    counted = jc.fit(np.vstack([cells, [[70, 0]]]), frequencies=np.append(counts, 0), tails=tails)
    assert_array_equal(counted.coefficients, repeated.coefficients)
    assert_allclose(counted.exceedance(15, 5), repeated.exceedance(15, 5))
    assert str(counted.summary()) == str(repeated.summary())
    assert counted.check(TRUTH, replicates=99).p_value == repeated.check(TRUTH, replicates=99).p_value


def test_a_contingency_table_of_many_rows():
    cuts = [0, 0.2, 0.5, 0.9, 1]
    counts = (2000 * np.diff(np.diff(Gaussian(0.5).cdf_grid(cuts, cuts), axis=0))).round().ravel()
    cells = np.argwhere(np.ones((4, 4)))
    low, high = jc.fit(cells, frequencies=counts).interval("kendall_tau")
    assert low < 1 / 3 < high < low + 0.1
    assert effective_rows(observe(cells, About(frequencies=1e7 * counts))) == 1e7 * counts.sum()


def test_the_effective_rows_of_an_autoregression(rng):
    rows, _ = designs.persistent(0.8, Gaussian(0.3), 50_000, rng)
    assert effective_rows(observe(rows, About(serial=True))) == pytest.approx(50_000 * 0.36 / 1.64, rel=0.15)


def test_serial_dependence_widens_every_interval(rng):
    rows, _ = designs.persistent(0.8, TRUTH, 2900, rng)
    rows = special.ndtri(rows)
    with pytest.warns(jc.ModelWarning, match="pass serial=True"):
        plain = jc.fit(rows, tails="pareto")
    post = jc.fit(rows, tails="pareto", serial=True)
    assert "in time order, with an effective sample size of" in str(post.summary())
    for ask in (lambda p: p.interval("kendall_tau"), lambda p: p.exceedance(1, 1), lambda p: p.quantile(0.9999, 1)):
        assert width(ask(post)) > 1.3 * width(ask(plain))
    lags = np.arange(1, 60)
    effect = 1 + 2 * (2 / np.pi * np.arcsin(0.8**lags)).sum()
    assert width(post.exceedance(0, -np.inf)) == pytest.approx(3.29 * np.sqrt(effect / 4 / 2900), rel=0.25)


def test_the_warning_knows_a_series_from_a_sorted_table(rng):
    warn_of_order([observe(TRUTH.sample(n, rng)) for n in (30, 100, 500) * 100])
    table = special.ndtri(TRUTH.sample(2000))
    table[:, 1] = table[:, 1].round()
    for key in (table[:, 0], -table[:, 1], table.sum(1) + rng.normal(size=2000)):
        warn_of_order([observe(table[key.argsort(kind="stable")])])
    with pytest.warns(jc.ModelWarning, match="for (9[5-9]|100) of 100 data sets"):
        warn_of_order([observe(designs.persistent(0.6, TRUTH, 500, rng)[0]) for _ in range(100)])
    with pytest.warns(jc.ModelWarning, match="serial=True"):
        warn_of_order([observe(designs.volatile(0.95, Student(0.6, 3), 3000, rng)[0])])


@pytest.fixture
def frame(rng):
    rows, about = designs.censored("own", 0.2, TRUTH, 1000, rng)
    table = pd.DataFrame(stats.expon.ppf(rows), columns=["a", "b"])
    table[["ca", "cb"]], table["w"] = about["censored"], rng.uniform(1, 2, 1000)
    table.loc[[3, 8], "a"] = table.loc[[8, 11], "b"] = table.loc[3, "ca"] = np.nan
    return table


def test_the_design_follows_its_rows_however_it_is_given(frame):
    whole = frame.dropna()
    forms = [
        (frame, {"a": "ca", "b": "cb"}, "w"),
        (frame, ["ca", "cb"], "w"),
        (frame[["a", "b"]], frame[["cb", "ca"]].set_axis(["b", "a"], axis=1)[::-1], frame.w[::-1]),
        (frame[["a", "b"]].values, frame[["ca", "cb"]].values.tolist(), frame.w.values),
        ({"a": frame.a.dropna(), "b": frame.b}, (frame.ca, frame.cb), frame.w),
    ]
    for data, censored, weights in forms:
        rows = observe(data, About(serial=True, censored=censored, weights=weights), quiet=True)
        assert_array_equal(rows.design.censored, whole[["ca", "cb"]])
        assert_array_equal(rows.design.times, whole.index)
        assert_allclose(rows.design.weights, whole.w / whole.w.mean(), rtol=1e-6)


@pytest.mark.slow
def test_all_at_once_in_every_entry_point_and_in_a_saved_fit(frame, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    arguments = {"serial": True, "censored": {"a": "ca", "b": "cb"}, "weights": "w", "tails": "pareto"}
    post = jc.fit(frame, **arguments)
    post.save("python.fit")
    frame.assign(seen=1 - frame.cb).to_csv("rows.csv", index=False)
    flags = "--serial --weights w --tails pareto --censored a=ca --events b=seen"
    assert main(f"fit rows.csv --columns a b {flags} --save shell.fit --plot a.png".split()) == 0
    others = (
        jc.fit_many([frame], **arguments)[0],
        jc.fit_pairs(frame, **arguments)["a", "b"],
        *map(jc.load, ("python.fit", "shell.fit")),
    )
    for other in others:
        assert_allclose(other.exceedance(5, 2), post.exceedance(5, 2), rtol=1e-6)
    assert_allclose(post.transposed().exceedance(1, 2), post.exceedance(2, 1), rtol=0.1)
    assert post.plot_quantiles().has_data() and post.plot_return_levels(2).has_data()
    capsys.readouterr()
    frame.to_csv("rows.csv", index=False)
    command = "pairs rows.csv --censored ca none --weights w --columns a b --json"
    assert main(command.split()) == 0
    assert json.loads(capsys.readouterr().out)[0]["design"]["censored"] == [frame.dropna().ca.sum(), 0]
    with pytest.raises(ValueError, match="only be used with the default"):
        jc.fit(post.observations, "jeffreys")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"weights": np.ones(19)}, "a value for each of the 20 rows"),
        ({"weights": np.append(np.ones(19), -2)}, "weights has -2 at row index 19"),
        ({"weights": np.append(np.nan, np.ones(19))}, "weights has a missing value at row index 0"),
        ({"weights": np.zeros(20)}, "too few rows: 0"),
        ({"weights": np.append(np.ones(19), 1e4)}, "so uneven that the effective sample size is 1.0"),
        ({"weights": "w"}, "have no names"),
        ({"frequencies": np.full(20, 0.5)}, "whole number"),
        ({"frequencies": np.ones(20), "serial": True}, "no time order"),
        ({"censored": np.full((20, 2), 2)}, "censored has 2 at row index 0"),
        ({"censored": np.zeros(20)}, r"an \(n, 2\) array"),
        ({"censored": np.zeros((20, 3))}, "3 columns of flags"),
        ({"censored": {"y": np.ones(20)}}, "column 'y' has under two distinct values that are not censored"),
        ({"serial": "yes"}, "True or False"),
        ({"serial": True}, "column 'x' is sorted"),
        ({"serial": True, "prior": "jeffreys"}, "serial can only be used .* not with the jeffreys prior"),
        ({"weights": np.ones(20), "m": 6}, "not with m=6"),
    ],
)
def test_mistakes(arguments, message):
    with pytest.raises(ValueError, match=message):
        jc.fit(np.column_stack([np.arange(20), np.arange(20) % 7]), **arguments)
