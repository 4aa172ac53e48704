"""The commands for dated records, covariates and truncated rows give what Python does."""

import json
import shlex

import numpy as np
import pandas as pd
import pytest

import jaxcopula as jc
from jaxcopula.cli import main

SHORT = "--chains 2 --draws 60"


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    record = pd.read_csv(jc.example_file("estuary.csv"), parse_dates=["date"], index_col="date")
    record["rain"].to_csv("rain.csv", date_format="%d/%m/%Y")
    record["surge"].to_csv("surge.csv")

    def call(line, status=0):
        found, output = main(shlex.split(line)), capsys.readouterr()
        assert found == status, output.err
        return json.loads(output.out) if "--json" in line else output.out + output.err

    return call


def record():
    return jc.read_table(jc.example_file("estuary.csv"), time="date")


@pytest.mark.parametrize(
    ("options", "find"),
    [
        ("--window 2D --thresholds rain=40", lambda x: jc.events(x, window="2D", thresholds={"rain": 40})),
        ("--annual --lead surge", lambda x: jc.annual_maxima(x, at="surge")),
    ],
)
def test_events_of_a_file_for_each_gauge(run, options, find):
    expected = find(record())
    assert repr(expected) in run(f"events rain.csv surge.csv --time date {options} -o found.csv --plot found.png")
    np.testing.assert_allclose(pd.read_csv("found.csv")[["rain", "surge"]], expected.values)


def test_spells(run):
    assert repr(jc.spells(record(), "surge", above=0.6)) in run("events surge.csv --above 0.6")
    assert "no meaning for spells" in run("events surge.csv --above 0.6 --window 1D", 2)


@pytest.mark.filterwarnings("ignore::jaxcopula.ModelWarning")
def test_from_a_record_to_its_report(run):
    line = f"design rain.csv surge.csv --time date --years 10 100 --report site.html --save site.fit {SHORT} --json"
    expected = jc.fit(jc.events(record()), chains=2, draws=60).design_events([10, 100])
    np.testing.assert_allclose(run(line)["estimate"], expected.estimate)
    np.testing.assert_allclose(run("ask site.fit design-events 10 100 --json")["high"], expected.high)
    assert f"jaxcopula {line}" in open("site.html").read()  # noqa: SIM115


@pytest.mark.filterwarnings("ignore::jaxcopula.ModelWarning")
@pytest.mark.slow
def test_covariates_and_scenarios(run):
    run(f"design rain.csv surge.csv --covariates year --at year=2010 --report site.html --save site.fit {SHORT}")
    fit = jc.load("site.fit")
    asked = run("ask site.fit return-period 80 1.1 --at year=2000 --shift surge=0.2 --json")
    assert asked["estimate"] == fit.at(year=2000).shifted(surge=0.2).return_period(80, 1.1).estimate
    asked = run("ask site.fit design-life 80 1.1 --at year=2000:2002 --json")
    assert asked["estimate"] == fit.design_life([80, 1.1], {"year": [2000, 2001, 2002]}).estimate
    asked = run("ask site.fit probability 'dependence varies' --json")
    assert asked["probability"] == fit.probability("dependence varies")


@pytest.mark.slow
def test_columns_of_a_file_as_covariates_entries_and_sea_states(run):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.gamma(3, size=(300, 2)).cumsum(1), columns=["a", "b"])
    table = table.assign(entry=table["a"] * rng.random(300), kind=rng.choice(["x", "y"], 300))
    table.to_csv("rows.csv", index=False)
    run(f"fit rows.csv --columns a b --covariates kind --effects scale= --save kinds.fit {SHORT}")
    expected = jc.fit(table[["a", "b", "kind"]], covariates=["kind"], effects={"scale": []}, chains=2, draws=60)
    asked = run("ask kinds.fit exceedance 3 6 --at kind=y --json")
    assert asked["estimate"] == pytest.approx(expected.at(kind="y").exceedance(3, 6).estimate)
    run(f"fit rows.csv --columns a b --truncated entry --save late.fit {SHORT}")
    assert "conditional on" in run("ask late.fit exceedance 3 6")
    run(f"fit rows.csv --columns a b --tails pareto --save sea.fit {SHORT}")
    asked = run("ask sea.fit contour 1 --duration 1D --plot contour.png --json")
    np.testing.assert_allclose(asked["estimate"], jc.load("sea.fit").contour(1, duration="1D").estimate)
