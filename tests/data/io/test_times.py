import io

import numpy as np
import pandas as pd
import pytest

import jaxcopula as jc

DAYS = pd.date_range("2021-01-05", periods=40)
FLOWS = np.random.default_rng(0).gamma(2, size=40).round(3)


def read(text, **options):
    return jc.read_table(io.StringIO(text), **options)


def table(labels, heading="when"):
    return f"{heading};flow\n" + "".join(f"{label};{flow}\n" for label, flow in zip(labels, FLOWS, strict=False))


@pytest.mark.parametrize(
    "form", ["%Y-%m-%d", "%Y/%m/%d", "%d.%m.%Y", "%m/%d/%Y", "%Y%m%d", "%d-%b-%Y", "%B %d, %Y", "%a %d %b %Y"]
)
def test_dates_as_people_write_them(form):
    found = read(table(DAYS.strftime(form)), time="when")
    np.testing.assert_array_equal(found["when"], DAYS.to_numpy())
    np.testing.assert_array_equal(found["flow"], FLOWS)


@pytest.mark.parametrize("form", ["%Y-%m-%dT%H:%M:%S", "%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M %p", "%Y%m%d%H"])
def test_times_of_day(form):
    hours = pd.date_range("2021-01-12", periods=40, freq="5h")
    np.testing.assert_array_equal(read(table(hours.strftime(form)), time="when")["when"], hours.to_numpy())


def test_a_date_over_three_columns():
    found = read(table(DAYS.strftime("%Y;%m;%d"), "year;month;day"), time=["year", "month", "day"])
    assert list(found) == ["time", "flow"]
    np.testing.assert_array_equal(found["time"], DAYS.to_numpy())


def test_an_ambiguous_date_is_refused_until_its_order_is_given():
    text = table(f"01/{month:02}/2020" for month in range(1, 13))
    with pytest.raises(ValueError, match="ambiguous.*dayfirst"):
        read(text, time="when")
    last = [read(text, time="when", dayfirst=first)["when"][-1] for first in (True, False)]
    assert last == [np.datetime64("2020-12-01"), np.datetime64("2020-01-12")]


@pytest.mark.parametrize(("cell", "cause"), [("2021-02-30", "no date"), ("2021-02-03 25:61", "no time of day")])
def test_a_false_time_is_named(cell, cause):
    with pytest.raises(ValueError, match=cause):
        read(table([*DAYS[:20].strftime("%Y-%m-%d"), cell]), time="when")


def test_zones_become_utc_so_that_the_repeated_hour_is_no_duplicate():
    hours = pd.date_range("2021-10-30 20:00", periods=12, freq="h", tz="UTC")
    found = read(table(hour.isoformat() for hour in hours.tz_convert("Europe/Berlin")), time="when")
    np.testing.assert_array_equal(found["when"], hours.tz_localize(None).to_numpy())


def test_files_are_joined_by_time(tmp_path):
    rain, level = pd.Series(FLOWS, DAYS, name="rain"), pd.Series(FLOWS[:30] + 1, DAYS[10:], name="level")
    rain[::-1].to_csv(tmp_path / "rain.csv", index_label="date", date_format="%d.%m.%Y")
    level.rename_axis("date").reset_index().to_parquet(tmp_path / "level.parquet")
    found = jc.read_table([tmp_path / "rain.csv", tmp_path / "level.parquet"], time="date")
    pd.testing.assert_frame_equal(
        pd.DataFrame(found).set_index("date"),
        pd.concat([rain, level], axis=1).rename_axis("date"),
        check_index_type=False,
        check_freq=False,
    )


@pytest.mark.parametrize("suffix", ["xlsx", "nc"])
def test_other_formats_keep_their_times(tmp_path, suffix):
    frame, path = pd.DataFrame({"flow": FLOWS}, DAYS.rename("time")), tmp_path / f"flow.{suffix}"
    frame.to_excel(path) if suffix == "xlsx" else frame.to_xarray().to_netcdf(path, engine="h5netcdf")
    np.testing.assert_array_equal(jc.read_table(path, time="time")["time"], DAYS.to_numpy())
