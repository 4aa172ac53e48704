import json
import warnings
from pathlib import Path

import numpy as np
import pytest

import jaxcopula as jc
from jaxcopula.cli import main
from jaxcopula.cli.expressions import outcome

FLOODS = [str(jc.example_file("floods.csv")), "--columns", "peak", "volume", "--chains", "1", "--draws", "60"]
pytestmark = pytest.mark.filterwarnings("ignore::jaxcopula.DataWarning")


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = str(tmp_path_factory.mktemp("ask") / "floods.fit")
    assert main(["fit", *FLOODS, "--tails", "gev", "--save", path]) == 0
    return path


@pytest.mark.parametrize(
    ("words", "ask"),
    [
        ("quantile 0.9 0.99 --of volume", lambda p: p.quantile([0.9, 0.99], "volume")),
        ("quantile 0.99 --of peak+2*y --level 0.5", lambda p: p.quantile(0.99, lambda x, y: x + 2 * y, level=0.5)),
        ("expected-shortfall 0.1 --of 1 --side lower", lambda p: p.expected_shortfall(0.1, 1, side="lower")),
        (
            "expectation --of max(x-900,0)*(y>-1)",
            lambda p: p.expectation(lambda x, y: np.maximum(x - 900, 0) * (y > -1)),
        ),
        ("exceedance 900 50 --side upper lower", lambda p: p.exceedance(900, 50, side=("upper", "lower"))),
        ("return-period 900 99 --how kendall --per-year 2", lambda p: p.return_period(900, 99, "kendall", per_year=2)),
        ("conditional-exceedance 50 --given 1 --below 400", lambda p: p.conditional_exceedance(50, given=1, below=400)),
        ("conditional-quantile 0.5 --given peak --at 2000", lambda p: p.conditional_quantile(0.5, given=1, at=2000)),
        ("exceedance volume=90 --above peak=800", lambda p: p.exceedance({"volume": 90}, above={"peak": 800})),
        ("return-period 900 90 --given peak<=1500", lambda p: p.return_period(900, 90, below={"peak": 1500})),
        ("quantile 0.9 --of volume --given peak=900", lambda p: p.quantile(0.9, 2, given={1: 900})),
        ("expectation --of volume --given peak --below 400", lambda p: p.expectation(2, below={1: 400})),
        (
            "expected-shortfall 0.9 --of volume --above peak=500 --below peak=700 --below volume=120",
            lambda p: p.expected_shortfall(0.9, 2, above={1: 500}, below={1: 700, 2: 120}),
        ),
        ("kendall-tau peak 2", lambda p: p.kendall_tau()),
        ("isoline 100 --how or", lambda p: p.isoline(100, "or")),
        ("design-event 100", lambda p: p.design_event(100)),
        ("design-events 10 100 --how or", lambda p: p.design_events([10, 100], "or")),
        ("return-level 10 100 --of PEAK", lambda p: p.return_level([10, 100], 1)),
        ("exceedance 900 -inf", lambda p: p.exceedance({1: 900})),
    ],
)
def test_each_question_gives_what_python_does(saved, capsys, words, ask):
    expected = ask(jc.load(saved))
    assert main(["ask", saved, *words.split(), "--json"]) == 0
    facts = json.loads(capsys.readouterr().out)
    np.testing.assert_allclose([facts[part] for part in expected._fields], expected)
    assert main(["ask", saved, *words.split()]) == 0
    assert f"{np.ravel(expected.high)[-1]:.5g}" in capsys.readouterr().out


@pytest.mark.filterwarnings("default::jaxcopula.ModelWarning")
def test_an_infinite_mean_survives_json(saved, capsys):
    assert main(["ask", saved, "expectation", "--of", "abs(x)**40", "--json"]) == 0
    out, err = capsys.readouterr()
    assert json.loads(out)["estimate"] == "inf" and "infinite under" in err


@pytest.mark.parametrize("formula", ["x.real", "round(x)", "x +", "z", "clip(x, 1)", "[x]", "9" * 400, "-" * 600 + "x"])
def test_a_formula_is_only_arithmetic(saved, capsys, formula):
    assert main(["ask", saved, "expectation", f"--of={formula}"]) == 2
    assert "Give a column, or a formula in peak and volume" in capsys.readouterr().err


def test_tails_and_thresholds_for_each_column(capsys):
    assert main(["pairs", *FLOODS, "--tails", "none", "pareto", "--thresholds", "75", "--json"]) == 0
    [facts] = json.loads(capsys.readouterr().out)
    assert (facts["tails"][0]["column"], facts["tails"][0]["threshold"]) == ("volume", 75)
    assert main(["fit", *FLOODS, "--tails", "gev", "--thresholds", "75"]) == 2
    assert "one for each column with Pareto tails" in capsys.readouterr().err


def test_the_last_given_column_counts(saved, capsys):
    assert main(["sample", saved, "-n", "1", "--given", "volume", "--given", "peak", "--at", "900"]) == 0
    assert float(capsys.readouterr().out.split()[1].split(",")[0]) == 900


def test_an_ensemble_is_written_as_csv(saved, capsys):
    assert main(["ask", saved, "ensemble", "100", "-n", "7", "--seed", "3"]) == 0
    rows = np.loadtxt(capsys.readouterr().out.splitlines(), delimiter=",", skiprows=1)
    np.testing.assert_array_equal(rows, jc.load(saved).ensemble(100, 7, seed=3))


def test_a_sample_honours_both_kinds_of_condition(saved, capsys):
    assert main(["sample", saved, "--given", "volume>90", "--given", "peak", "--above", "700"]) == 0
    assert (np.loadtxt(capsys.readouterr().out.splitlines(), delimiter=",", skiprows=1).min(0) > [700, 90]).all()
    for words in ("--given peak --given volume --above 90", "--given peak --above 500 --above 700"):
        with warnings.catch_warnings():
            warnings.simplefilter("always")
            assert main(["sample", saved, *words.split()]) == 0 and "only the last counts" in capsys.readouterr().err


def test_one_rule_for_the_names_in_a_formula():
    columns = np.array([[1.0], [10.0]])
    for names, text, value in (("a Total", "total+0", 10), ("y z", "Y+2*z", 21), ("x z", "y+0", 10)):
        assert outcome(text, names.split())(*columns) == value
    for names, text, cause in (("y z", "x+y", "clashes"), ("Flow FLOW", "flow+1", "could be any of")):
        with pytest.raises(ValueError, match=cause):
            outcome(text, names.split())


@pytest.mark.parametrize("words", ["{}", "{} --columns peak", "--columns peak {}", "{} --column 2"])
def test_one_column_is_fitted_saved_and_asked(words, tmp_path, capsys):
    file, path = Path(__file__).parents[1] / "margins/cases/one_gauge.csv", str(tmp_path / "fit")
    model = ["--tails", "gev", "--bounds", "0:900", "--shape", "0", "0.2", "--per-year", "2"]
    assert main(["fit", *(word.format(file) for word in words.split()), *model, "--save", path]) == 0
    fit = jc.load(path)
    assert fit.names == ("peak",) and fit.tails[0].support.high == 900 and "at 2 a year" in capsys.readouterr().out
    for question, answer in (
        ("return-level 50", fit.quantile(0.99)),
        ("exceedance 200 --above 150", fit.exceedance(200, above=150)),
    ):
        assert main(["ask", path, *question.split()]) == 0
        assert f"{answer.high:.5g}" in capsys.readouterr().out
    assert main(["ask", path, "design-event", "100"]) == main(["fit", str(file), "--prior", "jeffreys"]) == 2
