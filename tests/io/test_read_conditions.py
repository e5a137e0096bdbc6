"""Dates, covariates and units of time in files, and the rows of inspections there and back."""

import datetime

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest
from command_line import jaxcr, written
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import jaxcr as cr
from jaxcr._cli.options import Reading
from jaxcr._io.read import lines_of, time_unit_of

C = "censored"
FLEET = "Serial,Installed,Failed on,Mode / x,2020-01-01,2020-03-01,seal / y,2020-02-01,,"


@pytest.fixture
def read(tmp_path):
    return lambda text, **options: cr.read(written(tmp_path, text), **options)


@pytest.mark.parametrize(
    ("text", "options", "times", "causes"),
    [
        (FLEET, {"as_of": "2020-04-01"}, [60, 60], ["seal", C]),
        (FLEET, {"as_of": datetime.date(2021, 2, 1)}, [60, 366], ["seal", C]),
        (FLEET, {"as_of": np.datetime64("2021-02-01")}, [60, 366], ["seal", C]),
        (FLEET, {"as_of": "13/04/2020"}, [60, 72], ["seal", C]),
        ("a,b / 2020-01-01,2020-01-09", {"start_date": "a", "end_date": "b"}, [8], ["failure"]),
        ("Start date,End date,Status / 2020-01-01,2020-01-09,S", {}, [8], [C]),
        ("Start date,End date / 01/02/2020,13/02/2020", {}, [12], ["failure"]),
        ("Start date,End date / 01/02/2020,02/13/2020", {}, [42], ["failure"]),
        ("Start date,End date / 01/02/20,03/04/20", {"day_first": True}, [62], ["failure"]),
        ("Start date,End date / 01/02/2020,05/02/2020", {"day_first": False}, [121], ["failure"]),
        ("Start date,End date / 43831,43900", {}, [69], ["failure"]),
        ("Start date,End date / 20200101,20200310", {}, [69], ["failure"]),
        ("Start time,End time / 2020-01-01 8:00 AM,2020-01-02T21:00+01:00", {}, [1.5], ["failure"]),
        ("Sold,Failed / 2020-01-01,still running", {"as_of": "2020-01-31"}, [30], [C]),
        (
            "In service,Failed,Last seen / 2020-01-01,2020-01-05, / 2020-01-01,,2020-01-09",
            {},
            [4, 8],
            ["failure", C],
        ),
        (
            "Installed,Failed,Removed / 2020-01-01,2020-01-05, / 2020-01-01,,2020-01-09",
            {},
            [4, 8],
            ["failure", C],
        ),
        ("Title / Installed,Failed,Downtime hours / 2020-01-01,2020-01-05,7", {}, [4], ["failure"]),
        ("Year built,Year of failure / 1990,2004 / 2001,", {"as_of": 2020}, [14, 19], ["failure", C]),
        (
            "Install year,Failure year / 1990,2004 / 2001,NA",
            {"as_of": "2020-06-30"},
            [14, 19],
            ["failure", C],
        ),
    ],
)
def test_ages_from_dates(read, text, options, times, causes):
    data = read(text, **options)
    assert (data.time.tolist(), data.cause.tolist()) == (times, causes)


@given(
    st.dates(datetime.date(1970, 1, 1), datetime.date(2040, 1, 1)),
    st.integers(0, 9000),
    st.sampled_from(
        ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%d-%b-%y", "%B %d, %Y", "%d %b %Y", "%Y/%m/%d"]
    ),
)
def test_any_date_in_any_form(start, days, form):
    frame = pd.DataFrame(
        {"Installed": [start.strftime(form)], "Failed": [(start + datetime.timedelta(days)).strftime(form)]}
    )
    assert cr.read(frame, day_first=form.startswith("%d")).time.tolist() == [days]


def test_dates_in_frames_and_workbooks(tmp_path):
    days = [datetime.datetime(2020, 1, day) for day in (1, 3, 9)]
    table = {"Installed": days[:2], "Failed": [days[2], None]}
    book = openpyxl.Workbook()
    for row in [list(table), *zip(*table.values(), strict=True)]:
        book.active.append(row)
    book.save(tmp_path / "fleet.xlsx")
    zoned = pd.DataFrame(table).apply(lambda column: column.dt.tz_localize("UTC"))
    for source in (pd.DataFrame(table), zoned, pl.DataFrame(table), tmp_path / "fleet.xlsx"):
        data = cr.read(source, as_of=pd.Timestamp("2020-01-31"))
        assert (data.time.tolist(), data.cause.tolist(), time_unit_of(data)) == (
            [8, 28],
            ["failure", C],
            "days",
        )


def test_other_dates_become_ages_too(read):
    text = (
        "Installed,Monitored from,Last inspection date,Failed / 2020-01-01,2020-01-04,2020-01-11,2020-01-21"
    )
    with pytest.raises(cr.InputError, match='entry="Monitored from"'):
        read(text, start_date="Installed")
    with pytest.raises(cr.InputError, match='after="Last inspection date"'):
        read(text, entry="Monitored from")
    data = read(text, entry="Monitored from", after="Last inspection date")
    assert [data.entry[0], data.after[0], data.time[0]] == [3, 10, 20]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (FLEET, {}, "Line 3: .*as_of="),
        (FLEET, {"as_of": "2020-02-15"}, "Line 2: .*after as_of="),
        (FLEET, {"as_of": "soon"}, "must be a date"),
        (FLEET, {"as_of": "05/06/2020"}, "day_first=True if it is 5 June"),
        (FLEET, {"as_of": "2021-01-01", "time": "Serial"}, "not both"),
        (FLEET + "seal", {"as_of": "2021-01-01"}, 'Line 3: .*its cause is "seal"'),
        ("Installed,Failed,Status / 2020-01-01,,F", {"as_of": "2021-01-01"}, "Line 2: the unit failed, but"),
        ("Installed,Failed / 01/02/2020,03/04/2020", {}, "Line 2: .*day_first=True.*day_first=False"),
        ("Installed,Failed / 13/02/2020,03/14/2020", {}, 'Line 2: "03/14/2020".*with the day first'),
        (
            "Installed,Failed / 2020-01-01,2020-02-01 / 2020-01-01,2020-02-30 / 2020-01-01,2020-02-03",
            {},
            "Line 3",
        ),
        ("Installed,Failed / 2020-03-01,2020-01-01", {}, "Line 2: the life ends before"),
        ("Installed,Failed / 2020-01-01,2020-02-01 / ,2020-02-01", {}, 'Line 3: "Installed" is empty'),
        ("Shipped,Installed,Failed / 2020-01-01,2020-01-05,2020-02-01", {}, 'start_date="Shipped" or'),
        ("Failure year,Mode / 2004,a", {}, "start_date="),
        ("Hours,Mode / 5,a", {"as_of": "2020-01-01"}, "start_date="),
        ("Pump,Installed,Failed / a,2020-01-01,2020-02-01 / a,2020-01-01,2020-05-01", {}, "repeated repairs"),
        ("Hours,Mode,V / 5,a,3 / 6,a, / 7,a,4", {"covariates": "V"}, 'Line 3: .*"V" is empty'),
        ("Hours,Mode,V / 5,a,3 / 6,a,high / 7,a,4", {"covariates": "V"}, 'Line 3: "high"'),
        ("Hours,Mode,V / 5,a,3 / 6,a,inf / 7,a,4", {"covariates": "V"}, 'Line 3: "inf"'),
        ("Hours,Mode,V / 5,a,x / 6,a,N/A / 7,a,y", {"covariates": "V"}, 'Line 3: "N/A"'),
        ("Hours,Mode,V / 5,a,3", {"covariates": "W"}, 'covariates="W" names no column'),
        ("Hours,Mode,V / 5,a,3", {"covariates": "V", "group": "V"}, "twice"),
        ("Hours,Mode,V / 5,a,3", {"covariates": {"V": [3]}}, "names of columns"),
        ("Hours,Mode,V,removed / 5,a,3,2", {"covariates": "V"}, "progressive"),
    ],
)
def test_refusals(read, text, options, message):
    with pytest.raises(cr.InputError, match=message):
        read(text, **options)


def test_a_covariate_has_no_other_role_and_keeps_the_name_asked_for(read):
    text = "Age;Hours;Status;Temp (C);Frequency;Maker / 3;10;F;-1,5;50;x / 4;20;S;1.020,5;60;y"
    data = read(text, covariates=["age", "temp (c)", "Frequency", "Maker"])
    assert (data.time.tolist(), data.n) == ([10, 20], 2)
    expected = {"age": [3, 4], "temp (c)": [-1.5, 1020.5], "Frequency": [50, 60], "Maker": ["x", "y"]}
    assert {name: column.tolist() for name, column in data.covariates.items()} == expected


def test_covariates_and_lines_follow_counts_that_become_rows(read):
    data = read("Hours,Failed,Suspended,Volts / 5,2,3,10 / 9,0,4,20", covariates="Volts")
    assert data.covariates["Volts"].tolist() == [10, 10, 20]
    assert lines_of(data, [0, 1]) == "line 2" and lines_of(data, [2]) == "line 3"


ROW = st.tuples(
    st.floats(1e-6, 1e6), st.sampled_from([0, 0.25, 1, np.nan]), st.integers(0, 3), st.integers(0, 3)
)


@given(st.lists(ROW, min_size=1, max_size=6))
def test_inspections_and_covariates_come_back(tmp_path, rows):
    time, share, cause, level = map(np.array, zip(*rows, strict=True))
    covariates = {
        "start": level - 1.5,
        "status": pd.Categorical(level),
        "hours": [cr.Steps(at=[2], values=[0, each]) if each else 5.0 for each in level],
    }
    labels = np.array(["a", "a|b", "?", C])[cause]
    data = cr.Data(time, labels, after=time * share, entry=time / 8, covariates=covariates)
    pd.testing.assert_frame_equal(cr.read(data.to_frame()).to_frame(), data.to_frame())
    plain = data.to_frame().drop(columns=list(covariates))
    plain.to_csv(tmp_path / "data.csv", index=False)
    for source in (plain, tmp_path / "data.csv"):
        pd.testing.assert_frame_equal(cr.read(source).to_frame(), plain)


def test_steps_in_a_text_file_are_not_categories(tmp_path):
    data = cr.Data([1, 3], ["a", "a"], covariates={"volts": cr.Steps(at=[2], values=[0, 1])})
    data.to_frame().to_csv(tmp_path / "data.csv", index=False)
    with pytest.raises(cr.InputError, match=r"Lines 2, 3: .*cr\.Steps"):
        cr.read(tmp_path / "data.csv", covariates="volts")


def test_an_inspected_sample_has_the_likelihood_that_scipy_gives_its_intervals(read):
    data = read("From,To,Number of units / *,2,5 / 2,4,9 / 4,8,11 / 5,5,1 / 8,*,6")
    lower = np.where(np.isnan(data.after), data.time, data.after)

    def loss(x):
        life = stats.weibull_min(np.exp(x[0]), scale=np.exp(x[1]))
        chance = np.where(lower < data.time, life.sf(lower) - life.sf(data.time), life.pdf(data.time))
        return -data.count @ np.log(np.where(data.cause == C, life.sf(data.time), chance))

    sample = stats.CensoredData([5], left=[2] * 5, right=[8] * 6, interval=[[2, 4]] * 9 + [[4, 8]] * 11)
    shape, _, scale = stats.weibull_min.fit(sample, floc=0)
    assert np.exp(optimize.minimize(loss, [0, 1]).x) == pytest.approx([shape, scale], rel=1e-3)


@pytest.mark.parametrize(
    ("name", "covariates"),
    [
        ("DeviceA", ["DegreesC"]),
        ("NewTechnology", ["DegreesC"]),
        ("Tantalum", ["Volts", "DegreesC"]),
        ("HeatExchanger", []),
        ("TurbineWheel", []),
        ("DeviceN", []),
    ],
)
def test_a_textbooks_files_match_pandas(public, name, covariates):
    path = public / "raw" / f"{name}.csv"
    data, frame = cr.read(path, covariates=covariates), pd.read_csv(path, skipinitialspace=True)
    kind, ends = frame["Censoring Indicator"], frame.iloc[:, : frame.columns.get_loc("Censoring Indicator")]
    assert data.time.tolist() == ends.max(axis=1).tolist() and data.count.tolist() == frame["Count"].tolist()
    assert (data.cause == C).tolist() == kind.isin(["Right", "Censored"]).tolist()
    after = np.select([kind == "Left", kind == "Interval"], [0, ends.iloc[:, 0]], np.nan)
    np.testing.assert_array_equal(np.nan if data.after is None else data.after, after)
    assert {key: column.tolist() for key, column in data.covariates.items()} == frame[covariates].to_dict(
        "list"
    )


@pytest.mark.parametrize(
    ("header", "unit"),
    [
        ("Hours", "hours"),
        ("Time to failure (h)", "hours"),
        ("operatingDays", "days"),
        ("life_km", "km"),
        ("Thousands of Cycles", "thousands of cycles"),
        ("Cycles (x1000)", "thousands of cycles"),
        ("Megacycles", "millions of cycles"),
        ("Cycles (x50)", None),
        ("Log hours", None),
        ("time", None),
    ],
)
def test_the_unit_of_time(read, header, unit):
    assert time_unit_of(read(f"{header},Mode / 5,a")) == unit


def test_data_that_were_not_read_have_no_unit():
    assert time_unit_of(cr.Data([1], ["a"])) is None


@pytest.mark.parametrize(
    ("text", "flags", "shown"),
    [
        ("Installed,Failed / 01/02/2020,03/04/2020", "", "--day-first if it is 1 February, or --month-first"),
        ("Installed,Failed / 01/02/2020,03/04/2020 / 01/02/2020,", "--month-first", "with --as-of"),
        (
            FLEET,
            "--start-date Installed --end-date 'Failed on' --as-of 2020-02-15",
            "after --as-of 2020-02-15",
        ),
        (FLEET, "--no-column start-date", "--start-date and --end-date"),
        ("Hours,Mode / 5,a / 6,PM / 7,No fault found", "", '--censored PM --censored "No fault found"'),
        ("Hours,Mode,V / 5,a,3", "--covariate V --covariate W", "--covariate W names no column"),
        ("Hours,Mode,x / 5,a,7", "--after x", "ends before it starts"),
    ],
)
def test_flags_reach_the_reader_and_its_hints_are_flags(tmp_path, text, flags, shown):
    outcome = jaxcr("fit", written(tmp_path, text), flags)
    assert outcome.code == 2 and shown in " ".join(outcome.err.split())


def test_no_flag_means_no_option():
    assert Reading().as_keywords() == {}
    assert Reading(day_first=False, no_column=["end-date"]).as_keywords() == {
        "day_first": False,
        "end_date": False,
    }
