"""Storms, annual maxima and spells, against plain loops and pandas."""

from itertools import groupby

import numpy as np
import pandas as pd
import polars as pl
import pytest

import jaxcopula as jc

pytestmark = pytest.mark.filterwarnings("error::jaxcopula.DataWarning", "error::jaxcopula.ModelWarning")


def noise(years=6, freq="D", seed=0):
    times = pd.date_range("2001-01-01", f"{2000 + years}-12-31", freq=freq, name="date")
    return pd.DataFrame(np.random.default_rng(seed).gumbel(size=(len(times), 2)) * [10, 1], times, ["rain", "surge"])


def calm_with(**peaks):
    record = noise(2).clip(-1, 1)
    for name, by_day in peaks.items():
        record.iloc[list(by_day), record.columns.get_loc(name)] = list(by_day.values())
    return record


def test_one_column_is_declustered_by_runs():
    surge, peaks, last = noise()["surge"], [], -99
    for day, value in enumerate(surge):
        if value > 2.5:
            peaks += [max(peaks.pop(), value)] if day - last <= 3 else [value]
            last = day
    storms = jc.events(surge, thresholds=2.5, gap="3D")
    np.testing.assert_array_equal(storms["surge"], peaks)
    np.testing.assert_array_equal(surge[storms.times], peaks)


def test_a_window_joins_drivers_that_peak_on_different_days():
    record = calm_with(rain={100: 50, 101: 70, 400: 30}, surge={103: 4, 600: 3})
    apart, joined = (jc.events(record, thresholds=[20, 2], gap="1D", window=window) for window in ("1D", "2D"))
    assert (len(apart), len(joined)) == (4, 3)
    assert joined.values[0].tolist() == [70, 4] and joined["surge"][1] <= 1
    assert (joined.starts[0], joined.ends[0]) == (record.index[100], record.index[103])


def test_a_lag_is_found_and_a_window_that_is_too_short_warns():
    record = noise(30)
    record["surge"] += 0.15 * record["rain"].shift(3, fill_value=0)
    assert jc.events(record).choices["Window"].startswith("3D")
    with pytest.warns(jc.ModelWarning, match="'surge' follow those of 'rain' by up to 3D"):
        jc.events(record, window="1D")


def test_absent_rows_and_missing_values_are_not_observed():
    record = noise(10)
    holed = record.drop(record.loc["2003":"2004"].index)
    blank = record.reindex(holed.index).reindex(record.index)
    assert jc.events(holed).years == jc.events(blank).years == pytest.approx(8, abs=0.01)
    rate, low, high = jc.events(holed).rate()
    assert low < rate == pytest.approx(len(jc.events(holed)) / 8, rel=0.01) and rate < high


@pytest.mark.parametrize(
    "form",
    [
        lambda x: x.sample(frac=1, random_state=0),
        lambda x: x.reset_index(),
        lambda x: [x["rain"], x["surge"][::-1]],
        lambda x: x.tz_localize("America/New_York"),
        lambda x: x.to_xarray(),
        lambda x: pl.from_pandas(x.reset_index()),
        lambda x: {"date": x.index.strftime("%Y-%m-%d").tolist(), **x.reset_index(drop=True)},
    ],
)
def test_every_form_of_a_record_has_the_same_storms(form):
    expected, found = jc.events(noise()), jc.events(form(noise()))
    np.testing.assert_array_equal(found.values, expected.values)
    np.testing.assert_array_equal(found.times, expected.times)


def test_duplicates_are_dropped_unless_they_differ():
    record = noise()
    with pytest.warns(jc.DataWarning, match="5 duplicate"):
        assert len(jc.events(pd.concat([record, record[:5]]))) == len(jc.events(record))
    with pytest.raises(ValueError, match="different readings at one time.*2001-01-01"):
        jc.events(pd.concat([record, record[:5] + 1]))


def test_steps_that_differ():
    daily, hourly = noise(3), noise(3, "h")
    with pytest.warns(jc.DataWarning, match="'surge' got its maximum over 1D"):
        found = jc.events([daily["rain"], hourly["surge"]])
    expected = jc.events([daily["rain"], hourly["surge"].resample("D").max()])
    np.testing.assert_array_equal(found.values, expected.values)
    mixed = pd.concat([daily[:"2001"], hourly["2002":]])
    with pytest.raises(ValueError, match="mixed steps.*step='1D'"):
        jc.events(mixed)
    assert jc.events(mixed, step="1D").years == pytest.approx(3, abs=0.01)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda x: jc.events(x.to_numpy()), "no date index"),
        (lambda x: jc.events(x, window=2), "with its unit"),
        (lambda x: jc.events(x, thresholds=[1e3, 1]), "no reading of 'rain' exceeds"),
        (lambda x: jc.events([x["rain"][:"2002"], x["surge"]["2004":]]), "share only 0 times"),
        (lambda x: jc.events([x["rain"].shift(1, "h").tz_localize("UTC"), x["surge"].shift(1, "h")]), "time zone"),
        (lambda x: jc.spells(x, "rain"), "one threshold"),
        (lambda x: jc.annual_maxima(x[:100]), "no year has 80%"),
    ],
)
def test_a_record_that_cannot_serve_is_refused(call, cause):
    with pytest.raises(ValueError, match=cause):
        call(noise())


def test_annual_maxima_of_water_years():
    record = noise(8)
    years = record["2001-10":"2008-09"].groupby(lambda day: day.year - (day.month < 10))
    options = {"water_year": "October", "completeness": 0.95}
    np.testing.assert_array_equal(jc.annual_maxima(record["2001-10":"2008-09"], **options).values, years.max())
    concurrent = jc.annual_maxima(record["2001-10":"2008-09"], at="surge", **options)
    np.testing.assert_array_equal(concurrent.values, record.loc[years["surge"].idxmax()])


def test_an_incomplete_year_is_left_out():
    record = noise(8)
    with pytest.warns(jc.DataWarning, match="2003, which are incomplete"):
        found = jc.annual_maxima(record.drop(record.loc["2003-02":"2003-07"].index), minima=True)
    np.testing.assert_array_equal(found.values, record.groupby(record.index.year).min().drop(2003))
    assert found.years == 7


def test_spells_are_runs_that_a_hole_ends():
    flow = noise()["rain"].rolling(5).mean().mask(lambda x: np.arange(len(x)) % 97 == 0)
    runs = [list(run) for low, run in groupby(flow, lambda x: x < 2) if low]
    expected = [[len(run), sum(2 - x for x in run), min(run)] for run in runs]
    np.testing.assert_allclose(jc.spells(flow, below=2).values, expected)


def test_spells_are_pooled():
    record = calm_with(surge={10: 3, 11: 5, 14: 4, 50: 6})
    found = jc.spells(record, "surge", above=2, gap="2D")
    assert found.names == ("duration", "volume", "peak") and found.values.tolist() == [[5, 6, 5], [1, 4, 6]]
    assert len(jc.spells(record, "surge", above=2, gap="1D")) == 3
    assert len(jc.spells(record, "surge", above=2, gap="2D", shortest="2D")) == 1


def test_events_print_plot_and_export(tmp_path):
    storms = jc.events(noise())
    assert f"{len(storms)} storms in 6.0 observed years" in repr(storms)
    np.testing.assert_array_equal(storms.plot().axes[1].lines[0].get_ydata(), [storms.thresholds["surge"]] * 2)
    storms.to_csv(tmp_path / "storms.csv")
    written = pd.read_csv(tmp_path / "storms.csv", parse_dates=["date"])
    np.testing.assert_array_equal(written["date"], storms.times)
    np.testing.assert_allclose(written[["rain", "surge"]], storms.values)
