import json
import pickle
import sys
import zipfile

import numpy as np
import pytest
import pyvinecopulib as pv
from scipy import special, stats

import jaxcopula as jc
from jaxcopula.cli import main
from jaxcopula.copulas.vine.structure import Edge
from jaxcopula.data.design import Design
from jaxcopula.models import calibration
from jaxcopula.models.vine.screening import Evidence, dependent
from tests.support import STANDARD_ERRORS

pytestmark = pytest.mark.filterwarnings(*(f"error::jaxcopula.{kind}Warning" for kind in ("Data", "Model")))
N, SHORT = 400, {"chains": 1, "draws": 60, "progress": False}
PATH, PARTIAL = ["a", "b", "c"], -0.5  # the correlation of a and c, given b
OUTER = 0.7 * 0.6 + PARTIAL * np.sqrt((1 - 0.7**2) * (1 - 0.6**2))
CORRELATION = np.array([[1, 0.7, OUTER], [0.7, 1, 0.6], [OUTER, 0.6, 1]])


def normal_rows(n=N, seed=0):
    return np.random.default_rng(seed).multivariate_normal(np.zeros(3), CORRELATION, n)


def named(rows):
    return dict(zip("abcd", rows.T, strict=False))


def assert_near(post, correlation):
    taus = post.values("kendall_tau")
    assert abs(taus.mean() - 2 / np.pi * np.arcsin(correlation)) < STANDARD_ERRORS * taus.std() < 0.25


@pytest.fixture(scope="module")
def table():
    """With a fourth column of noise, and a few gaps."""
    rows = np.column_stack([normal_rows(), np.random.default_rng(1).exponential(size=N)])
    rows[:4, 0] = np.nan
    return named(rows)


@pytest.fixture(scope="module")
def vine(table):
    return jc.fit_vine(table, tails={"a": "pareto", "b": "pareto", "c": "pareto"}, **SHORT)


def test_it_finds_the_structure_and_each_pair(vine):
    assert_near(vine.pairs["a", "b"], 0.7)
    assert_near(vine.pairs["c", "b"], 0.6)
    assert_near(vine.pairs["a", "c"], PARTIAL)
    assert vine.pairs["c", "a"].names[0].startswith("c | b") and len(vine.edges) == 6
    assert vine.pairs["b", "c"].exceedance(5, 5).high < 1e-3  # beyond the data, by the vine's own tails
    held_out = np.column_stack([normal_rows(2000, 1), np.random.default_rng(2).exponential(size=2000)])
    best = stats.multivariate_normal(cov=CORRELATION).logpdf(held_out[:, :3]) - stats.norm.logpdf(held_out[:, :3]).sum(
        1
    )
    score = vine.log_score(dict(reversed(named(held_out).items())))
    assert best.mean() - 0.06 < score < best.mean() + 0.03


def test_its_answers_are_near_the_normal_distributions(vine):
    both = stats.multivariate_normal(cov=CORRELATION, seed=0).cdf([-1.0, -1.5, -0.5])
    answers = [
        (vine.exceedance({"a": 1, "b": 1.5, "c": 0.5}, level=0.99), both),
        (vine.quantile(0.99, lambda a, b, c: a + b + c, level=0.99), special.ndtri(0.99) * np.sqrt(CORRELATION.sum())),
        (vine.kendall_tau("a", "c", level=0.99), 2 / np.pi * np.arcsin(OUTER)),
        (vine.kendall_tau("b", "d", level=0.99), 0),
    ]
    assert all(answer.low < truth < answer.high for answer, truth in answers)
    with pytest.raises(ValueError, match="knows 'd' only from"):
        vine.exceedance({"a": 9, "d": 99})


def test_the_pairs_errors_are_at_least_as_dependent_as_over_repeated_samples(monkeypatch):
    """Under a common factor they go together, so pairs that were drawn apart would make an interval too short."""

    def rows(seed):
        rng = np.random.default_rng(seed)
        return rng.normal(size=(N, 3)) * [0.6, 0.3, -0.6] + rng.normal(size=(N, 1)) * [1, 1, -1]

    def drawn_correlations():
        """Of the two pairs' rho, and of the places in which their draws were ranked, by rho and by their corners."""
        vine = jc.fit_vine(rows(0), structure=[1, 2, 3], truncation=1, **SHORT | {"draws": 200})
        drawn = []
        for first, pair in enumerate(vine.pairs.values()):
            places = calibration.pair_order(pair.copula_draws, np.arange(pair.draw_count)).argsort()
            order = vine.vine_draws.orders[Edge(first, first + 1)]
            drawn.append([pair.values("spearman_rho").ravel()[order], places[order]])
        return [np.corrcoef(*each)[0, 1] for each in zip(*drawn, strict=True)]

    repeated = np.corrcoef(np.transpose([stats.spearmanr(rows(seed))[0][1, [0, 2]] for seed in range(400)]))[0, 1]
    rho, with_shared = drawn_correlations()
    monkeypatch.setattr(calibration, "SHARED_LOADING", 0.0)
    _, resampled = drawn_correlations()
    assert [rho, resampled] == pytest.approx([repeated] * 2, abs=0.25)
    assert with_shared < resampled < -0.15  # the second pair's dependence is negative


def test_an_earlier_trees_uncertainty_widens_a_later_pair():
    rng = np.random.default_rng(0)
    rows, shifts = special.ndtr(rng.normal(size=(2, 1, N))), rng.normal(0, 0.1, (200, 1))
    evidence, (x, y) = Evidence(rows, np.full(N, True), Design()), special.ndtri(rows)
    varied = special.ndtr(np.array([x + 0 * shifts, y + shifts * x]))
    assert evidence.inflation(rows.repeat(9, 1), np.arange(N)) == pytest.approx(1)
    assert evidence.inflation(varied, np.arange(N)) == pytest.approx(1 + N * shifts.var(), rel=0.2)


def spoiled(kind, rows):
    """Its middle column, on which the second tree's pair is conditioned."""
    rng, middle = np.random.default_rng(3), rows[:, 1]
    limit = rng.normal(0.5, 0.5, len(rows))
    column, arguments = {
        "ordinal": (np.searchsorted([-0.8, 0, 0.6], middle), {}),
        "zero-inflated": (np.maximum(middle, 0), {}),
        "missing": (np.where(rng.random(len(rows)) < 0.4, -999, middle), {"missing": [-999]}),
        "censored": (np.minimum(middle, limit), {"censored": {"b": middle > limit}}),
    }[kind]
    return named(rows) | {"b": column}, arguments


@pytest.mark.parametrize(
    "kind", ["ordinal", "zero-inflated", "missing", pytest.param("censored", marks=pytest.mark.slow)]
)
def test_a_blurred_column_leaves_the_later_pair_right_and_less_sure(kind):
    data, arguments = spoiled(kind, normal_rows())
    vine = jc.fit_vine(data, structure=PATH, **arguments, **SHORT)
    assert_near(vine.pairs["a", "c"], PARTIAL)
    assert vine.pairs["a", "c"].observations.inflation > 1.2
    tau = vine.kendall_tau("a", "c")
    assert tau.low < stats.kendalltau(data["a"], data["c"])[0] < tau.high
    if kind != "censored":
        assert np.isin(vine.sample(200)[:, 1], data["b"][data["b"] > -999]).all()


def test_weights_undo_a_biased_sample():
    rows = normal_rows(4 * N)
    chances = np.where((rows[:, 0] - 0.7 * rows[:, 1]) * (rows[:, 2] - 0.6 * rows[:, 1]) > 0, 0.6, 0.15)
    kept = np.random.default_rng(1).random(len(rows)) < chances
    weighted = jc.fit_vine(named(rows[kept]), structure=PATH, weights=1 / chances[kept], serial=True, **SHORT)
    assert_near(weighted.pairs["a", "c"], PARTIAL)
    assert "in time order and weighted" in str(weighted.summary())


def test_frequencies_are_repeated_rows():
    rows, counts = normal_rows(N // 2), np.arange(N // 2) % 5
    tallied = jc.fit_vine(rows, frequencies=counts, truncation=1, **SHORT)
    assert tallied.kendall_tau(1, 3) == jc.fit_vine(
        rows.repeat(counts, 0), serial=False, truncation=1, **SHORT
    ).kendall_tau(1, 3)


def test_known_margins_are_used_checked_and_saved(tmp_path):
    data, margins = named(normal_rows() * [1, 2, 3]), {"c": stats.norm(0, 3), "a": stats.norm(), "b": stats.norm(0, 2)}
    jc.fit_vine(data, margins=margins, truncation=1, **SHORT).save(tmp_path / "known")
    assert jc.load(tmp_path / "known").exceedance({"c": 12}).high == pytest.approx(stats.norm.sf(4))
    with pytest.warns(jc.ModelWarning, match="column 'c' does not follow"):
        jc.fit_vine(data, margins=margins | {"c": stats.norm(0, 9)}, truncation=0)


def test_noise_is_mostly_independent_and_keeps_some_uncertainty():
    vine = jc.fit_vine(np.random.default_rng(0).random((N, 12)), **SHORT)
    assert len(vine.pairs) <= 2
    lone = next(edge for edge in vine.edges if edge.posterior is None)
    tau = vine.kendall_tau(lone.first, lone.second)
    assert -0.25 < tau.low < -0.03 and 0.03 < tau.high < 0.25
    with pytest.raises(KeyError, match="independent"):
        vine.pairs[lone.first, lone.second]


def test_the_screen_has_its_level_and_sees_dependence_without_correlation():
    def evidence(points):
        return Evidence(points.T[:, None], np.full(len(points), True), Design())

    rng = np.random.default_rng(0)
    rejected = np.mean([evidence(rng.random((100, 2))).p_value < 0.1 for _ in range(600)])
    assert 0.04 < rejected < 0.1 + STANDARD_ERRORS * np.sqrt(0.09 / 600)
    u = rng.random(N)
    v_shaped = jc.pseudo_observations(np.column_stack([u, np.abs(u - 0.5) + rng.normal(0, 0.3, N)]))
    assert dependent([evidence(jc.families.Student(0, 2).sample(N)), evidence(v_shaped)], 0, 100) == [True, True]


def test_a_structure_in_each_form(vine, table):
    def edges(structure, truncation=0):
        return jc.fit_vine(table, structure=structure, truncation=truncation, **SHORT)

    assert (edges(vine.structure.tolist()).structure == vine.structure).all()
    assert (edges(["d", 2, "a", "c"]).structure == pv.DVineStructure([4, 2, 1, 3]).matrix).all()
    star = edges(pv.CVineStructure([1, 2, 3, 4], 1), None)
    assert star.truncation == 1 and [edge.second for edge in star.edges] == ["d"] * 3
    assert edges(None).copula.logpdf(np.full(4, 0.9)) == 0


WIDE = np.random.default_rng(0).random((30, 3))
STAGGERED = np.where(np.arange(30)[:, None] // 15 == [0, 1, 2], np.nan, WIDE)


@pytest.mark.parametrize(
    ("data", "arguments", "cause"),
    [
        (WIDE[:, :2], {}, "at least three columns"),
        (np.ones((99, 51)), {}, "above the limit of 50"),
        (WIDE[:9], {}, "too few rows: 9"),
        (WIDE * [1, 0, 1], {}, "'column 2' is constant"),
        (STAGGERED, {}, "only 0 rows in common"),
        (WIDE * [1, 1, np.nan], {}, "'column 3' has only 0 values"),
        (WIDE, {"prior": "jeffreys"}, "only the default"),
        (WIDE, {"m": "average"}, "already averages"),
        (WIDE, {"basis": "bernstein"}, "basis of its own"),
        (WIDE, {"kernel": "helmert"}, "helmert"),
        (WIDE, {"margins": "histogram"}, "histogram"),
        (WIDE, {"margins": [stats.norm()] * 2}, "each of the 3 columns"),
        (WIDE, {"margins": "uniform", "tails": "gev"}, "cannot be combined"),
        (WIDE * 2, {"margins": "uniform"}, "outside"),
        (WIDE, {"tails": ["gev"] * 2}, "2 choices for 3"),
        (WIDE, {"keep_draws": False}, "keep_draws"),
        (WIDE, {"statistic": jc.polytope.radius}, "statistic"),
        (WIDE, {"dtype": "float32"}, "float32"),
        (WIDE, {"m_max": 4}, "average"),
        (WIDE, {"weights": -np.ones(30)}, "not negative"),
        (WIDE, {"frequencies": np.full(30, 1e6)}, "add up to"),
        (WIDE, {"truncation": -1}, "at least 0"),
        (WIDE, {"structure": [1, 2, 2]}, "once"),
        (WIDE, {"structure": "rvine"}, "must be a list"),
        (WIDE, {"structure": np.ones((3, 3))}, "no R-vine matrix"),
        (WIDE, {"structure": pv.DVineStructure([1, 2, 3, 4])}, "of 4 columns"),
    ],
)
def test_what_cannot_be_done_is_refused_with_its_cause(data, arguments, cause):
    with pytest.raises(ValueError, match=cause):
        jc.fit_vine(data, **arguments)


def test_a_time_series_is_noticed():
    with pytest.warns(jc.ModelWarning, match="serial=True"):
        jc.fit_vine(normal_rows(N // 4).repeat(4, 0) + normal_rows(N, 1) / 9, truncation=0)


def test_the_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyvinecopulib", None)
    monkeypatch.delitem(sys.modules, "jaxcopula.copulas.vine.host", raising=False)
    with pytest.raises(ImportError, match=r"jaxcopula\[vines\]"):
        jc.fit_vine(WIDE)


def test_it_survives_saving_and_pickling(vine, tmp_path):
    vine.save(tmp_path / "fit")
    u, event = vine.copula.sample(5), {"a": 4, "c": 0, "d": 1}
    for copy in (jc.load(tmp_path / "fit"), pickle.loads(pickle.dumps(vine))):
        assert copy.exceedance(event) == vine.exceedance(event) and copy.summary() == vine.summary()
        assert (copy.sample(9) == vine.sample(9)).all() and (copy.copula.pdf(u) == vine.copula.pdf(u)).all()
    assert (pickle.loads(pickle.dumps(vine.copula)).pdf(u) == vine.copula.pdf(u)).all()


@pytest.mark.parametrize(
    "spoil",
    [
        lambda header: header.update(truncation=1),
        lambda header: header["pairs"].popitem(),
        lambda header: header["settings"].update(draws=59),
        lambda header: header["observations"]["names"].pop(),
    ],
)
def test_parts_that_do_not_belong_together_are_refused(vine, tmp_path, spoil):
    vine.save(tmp_path / "fit")
    with zipfile.ZipFile(tmp_path / "fit") as good, zipfile.ZipFile(tmp_path / "bad", "w") as bad:
        spoil(header := json.loads(good.read("header.json")))
        for name in good.namelist():
            bad.writestr(name, json.dumps(header) if name == "header.json" else good.read(name))
    with pytest.raises(ValueError, match="damaged"):
        jc.load(tmp_path / "bad")


def test_the_summary_and_the_plots_show_the_pairs(vine):
    text, facts = str(vine.summary()), json.loads(json.dumps(vine.summary().to_dict(), allow_nan=False))
    tau = vine.pairs["a", "c"].copula.kendall_tau()
    assert "4 values missing" in text and "simplifying assumption" in text and facts["missing"] == [4, 0, 0, 0]
    assert f"{tau:.2f}" in [label.get_text() for ax in vine.plot().axes for label in ax.texts]
    titles = [ax.get_title() for ax in vine.plot_pairs(["c", "b"]).axes]
    assert titles[::3] == ["c", "b"] and float(titles[1].split()[0]) == pytest.approx(0.41, abs=0.08)


def test_the_command_line_fits_asks_and_samples(table, tmp_path, monkeypatch, capsys):
    def run(line, status=0):
        assert main(line.split()) == status
        return capsys.readouterr()

    monkeypatch.chdir(tmp_path)
    with open("table.csv", "w") as file:
        jc.write_csv(file, ["a.x", "b", "c"], np.column_stack([table[name] for name in PATH])[4:])
    printed = run("vine table.csv --structure b c a.x --chains 1 --draws 60 --save fit --pairs-plot pairs.png").out
    vine = jc.load("fit")
    assert printed == run("summary fit --plot trees.png").out and vine.edges[0][1:3] == ("a.x", "c")
    assert (tmp_path / "pairs.png").stat().st_size and (tmp_path / "trees.png").stat().st_size
    for line, expected in {
        "exceedance c=1 a.x=-1 --side upper lower": vine.exceedance({"c": 1, 1: -1}, side=["upper", "lower"]),
        "return-period 1 1 2 --how or": vine.return_period([1, 1, 2], "or"),
        "quantile 0.9 --of total-a.x+2*x3": vine.quantile(0.9, lambda rows: rows[:, 1] + 3 * rows[:, 2]),
        "quantile 0.9 --of c --given b=1 --below a.x=0": vine.quantile(0.9, "c", given={"b": 1}, below={1: 0}),
        "kendall-tau b 1": vine.kendall_tau(1, 2),
    }.items():
        facts = json.loads(run(f"ask fit {line} --json").out)
        assert [facts[part] for part in expected._fields] == pytest.approx(expected)
    rows = np.loadtxt(
        run("sample fit -n 9 --given a.x=1 --given b>0 --given b --below 1").out.split()[1:], delimiter=","
    )
    assert (rows == vine.sample(9, given={1: 1}, above={"b": 0}, below={"b": 1})).all()
    assert "each of the 3 columns" in run("ask fit exceedance 1 2", 2).err
    assert "two columns" in run("ask fit isoline 10", 2).err
