"""What columns and labels mean."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxcr as cr


@pytest.fixture
def read(tmp_path):
    """Read a file whose lines are given with " / " between them."""

    def read_lines(text, **options):
        path = tmp_path / "test.csv"
        path.write_text(text.replace(" / ", "\n") + "\n", encoding="utf-8")
        return cr.read(path, **options)

    return read_lines


def contents(data):
    columns = (data.time, data.cause, data.count, data.group, data.entry)
    return data.causes, data.groups, [None if column is None else column.tolist() for column in columns]


def notes(data):
    return "\n".join(data.notes)


@pytest.mark.parametrize(
    "header",
    [
        "TIME , Cause,count",
        "Hours,Failure Mode,Quantity",
        "Time to failure (h),failure_mode,Qty.",
        "Thousands of Cycles,Mode,Number of units",
        "operatingHours,CauseOfFailure,Freq",
        "t,Event,Counts",
        "Age [days],Status,Frequency",
    ],
)
def test_usual_column_names(read, header):
    data = read(f"{header} / 5,wear,2 / 7,shock,1 / 9,censored,30")
    assert contents(data)[2][:3] == [[5, 7, 9], ["wear", "shock", "censored"], [2, 1, 30]]


C = "censored"


@pytest.mark.parametrize(
    ("text", "options", "causes"),
    [
        ("time,cause / 1,a / 2,Suspended / 3,survived / 4,* / 5,Unknown / 6,MASKED", {}, ["a", C, C, *"???"]),
        ("time,cause / 1,1 / 2,2 / 3,1.0", {}, ["1", "2", "1"]),
        ("time,cause / 1,0 / 2,1 / 3,2", {"censored": 0}, [C, "1", "2"]),
        ("time,cause / 1,0 / 2,1 / 3,2", {"censored": None}, ["0", "1", "2"]),
        ("time,cause / 1,9 / 2,1 / 3,x", {"censored": "X", "masked": "9"}, ["?", "1", C]),
        ("time,cause / 1,a / 2,", {"censored": ""}, ["a", C]),
        ("time,cause / 1,a / 2,", {"masked": ""}, ["a", "?"]),
        ("time,cause / 1,NA / 2,None / 3,ok", {"causes": ["NA", "None", "ok"]}, ["NA", "None", "ok"]),
        ("time,cause / 1,Wear / 2, wear  / 3,Wear / 4,WEAR | b", {}, ["Wear", "Wear", "Wear", "b|Wear"]),
        ("time,cause / 1,a / 2,A", {"causes": ["a", "A"]}, ["a", "A"]),
        ("time,cause / 1,F / 2,S", {}, ["F", C]),
        ("time,cause / 1,A / 2,B / 3,C", {}, ["A", "B", "C"]),
        ("time,status / 1,Failed / 2,Suspended / 3,failed.", {}, ["failure", C, "failure"]),
        ("time,state / 1,F / 2,S", {"causes": ["wear"]}, ["wear", C]),
        ("time,status / 1,1 / 2,0", {"censored": 0}, ["failure", C]),
        ("time,status / 1,1 / 2,0", {"censored": "1"}, [C, "failure"]),
        ("time,status / 1,1 / 2,2", {"censored": 1}, [C, "failure"]),
        ("time,status / 1,1 / 2,2 / 3,0", {"censored": 0}, ["1", "2", C]),
        ("time,event / 1,1 / 2,2", {}, ["1", "2"]),
        ("time,event / 1,1 / 2,0", {}, ["failure", C]),
        ("time,event (1=censored) / 1,1 / 2,0", {}, [C, "failure"]),
        ("time,Censored (0 = yes) / 1,1 / 2,0", {}, ["failure", C]),
        ("time,Status [1: failed] / 1,1 / 2,0", {}, ["failure", C]),
        ("time,is_censored / 1,TRUE / 2,FALSE", {}, [C, "failure"]),
        ("time,Failed? / 1,yes / 2,no", {}, ["failure", C]),
        ("time,status / 1,a / 2,b / 3,on", {"cause": False, "censored": "on"}, ["failure", "failure", C]),
        ("time,status,cause / 1,F,a / 2,F, / 3,S, / 4,S,NA / 5,F,NA", {}, ["a", "?", C, C, "?"]),
        ("time,status,cause / 1,0,a / 2,1, / 3,0,b", {}, ["a", C, "b"]),
        ("time,status,cause / 1,0,1 / 2,1,0 / 3,0,2", {"censored": 1}, ["1", C, "2"]),
        ("time,failed,cause / 1,1,1 / 2,0,0", {}, ["1", C]),
        ("time,status,cause / 1,F,a / 2,S,end of test", {}, ["a", C]),
        ("time,status,event / 1,F,a / 2,S,", {}, ["a", C]),
        ("time,state,cause / 1,Ohio,a / 2,Utah,b", {}, ["a", "b"]),
        ("time,status,cause / 1,open,a / 2,shut,b", {"status": False}, ["a", "b"]),
        ("x,y / 1,a / 2,b", {"time": "X", "cause": "y"}, ["a", "b"]),
        ("1,a / 2,b", {"time": "column 1", "cause": "column 2"}, ["a", "b"]),
    ],
)
def test_outcomes(read, text, options, causes):
    assert read(text, **options).cause.tolist() == causes


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,cause / 1,1 / 2,0 / 3,2", "Line 3: .*censored=0.*censored=None"),
        ("time,cause / 1,a / 2,", 'Line 3: the cause is empty.*censored="".*masked=""'),
        ("time,cause / 1,a / 2,NA", 'Line 3: .*censored="NA".*masked="NA".*causes='),
        ("time,cause / 1,a / 2,None", 'Line 3: .*censored="None"'),
        ("time,cause / 1,a / 2,censord", "Line 3: .*censored='censord'"),
        ("time,cause / 1,a / 2,#REF!", "Line 3: .*spreadsheet's error"),
        ("time,cause / 1,a / 2,Interval censored", "Line 3: .*after="),
        ("time,status / 1,1 / 2,0", "Line 2: .*censored=0 or censored=1"),
        ("time,Censoring Indicator / 1,1 / 2,0", "censored=0 or censored=1"),
        ("time,status,cause / 1,1,a / 2,0,b", "censored=0 or censored=1"),
        ("time,status,cause / 1,1,1 / 2,0,0", "censored=0 or censored=1"),
        ("time,status / 1,1 / 2,2", 'censored=1 or censored=2.*cause="status"'),
        ("time,status / 1,failed / 2,pending", 'Line 3: "pending".*censored='),
        ("time,status / 1,dead / 2,unknown / 3,alive", "Line 3: .*neither"),
        ("time,status,cause / 1,F,a / 2,F,censored", "Line 3: the status says failed"),
        ("time,censored,cause / 1,1,a / 2,0,", "Line 2: .*wrong way round"),
        ("time,failed,cause / 1,1,0 / 2,1,1", "Line 2: .*masked=0"),
        ("Hours,Cycles,Mode / 1,2,a", 'time="Hours" or time="Cycles"'),
        ("time,time,cause / 1,2,a", "repeat a name"),
        ("x,cause / 1,a", 'time=. The columns are "x", "cause"'),
        ("time,x / 1,a", "cause=.*status="),
        ("time,cause,n / 1,a,1 / 2,a,1 / 3,b,7", 'count="n".*count=False'),
        ("start,stop,cause / 1,5,a", 'entry="start".*entry=False'),
        ("time,cause", "no rows"),
        ("Year,cause / 2019,a", "time="),
        ("time,unit,cause / 1,h,a / 2,days,a", "different units"),
        ("time,failed / 1,1 / 2,3", "not a known word"),
        ("time,cause,obs_censoring / 1,a,0 / 2,b,1", "censored=0 or censored=1"),
        ("Title /  / time,cause / 1,a /  / -2,a", "Line 6: the time is negative"),
        ("time,cause / 1,a / nan,a / inf,a", "Lines 3, 4: .*infinite"),
        ("time,cause / 1,a / ,a", "Line 3: .*empty"),
        ("time,cause / 1,a / about 3,a", 'Line 3: "about 3"'),
        ("time,cause / 2024-01-05,a", "Line 2: .*dates"),
        ("time,cause,count / 1,a,-1", "Line 2: the count is negative"),
        ("time,cause,count / 1,a,1.5", "Line 2: .*whole"),
        ("time,cause,entry / 5,a,1 / 5,a,6", "Line 3: the entry is after"),
        ("time,cause,group / 5,a,x / 5,a,", "Line 3: the group is empty"),
        ("time,cause / 1,a / 2,b / 3,Total", "Line 4: .*totals"),
        ("id,time,cause / x,1,a / y,2,b / TOTAL:,3,", "Line 4: .*totals"),
        ("time,cause,removed / 1,a,1 / 2,censored,0", "Line 3: .*removed=False"),
        ("time,cause,removed / 2,a,1 / 1,a,0", "Line 3: .*in order"),
        ("time,cause,removed,count / 2,a,1,2", "count=False or removed=False"),
    ],
)
def test_refusals_name_the_place_and_the_cure(read, text, message):
    with pytest.raises(cr.InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time": "hours"}, 'time="hours" names no column'),
        ({"time": "time", "count": "time"}, "twice"),
        ({"stop": 3}, "removed="),
        ({"sheet": "a"}, "does not apply"),
        ({"decimal": ";"}, "decimal="),
        ({"delimiter": ";;"}, "one character"),
        ({"encoding": "klingon"}, "Unknown encoding"),
        ({"censored": "x", "masked": "X"}, "both"),
        ({"causes": ["b"]}, "Line 2: 'a' is not among"),
    ],
)
def test_bad_options(read, options, message):
    with pytest.raises(cr.InputError, match=message):
        read("time,cause / 1,a", **options)


def test_a_censored_unit_with_a_real_cause_warns(read):
    with pytest.warns(cr.FitWarning, match="censored at line 3"):
        data = read("time,status,cause / 1,F,a / 2,S,a")
    assert data.cause.tolist() == ["a", C]
    assert "line 3" in notes(data)


def test_notes_say_how_the_file_was_read(read):
    data = read(
        "Rig 4 / Id,Hours,Mode,Site / p,1,wear,N /  / q,2,Wear,N / r,3,wear,S / s,4,*,S / t,5,Suspended,S"
    )
    for part in (
        'line 1 ("Rig 4")',
        "empty line 4",
        'time="Hours", cause="Mode"',
        'ignored: "Id", "Site"',
        'group="Site"',
        '"Wear" into "wear"',
        '"*" in the cause column as an unknown cause',
        '"Suspended" in the cause column as censored',
        "3 wear, 1 masked, 1 censored",
    ):
        assert part in notes(data)
        assert part in repr(data)
    assert 'group="Id"' not in notes(data)
    assert data.groups == ()


def test_labels_that_may_be_slips_are_kept_and_noted(read):
    data = read("time,cause / 1,wear-out / 2,wear out / 3,seal / 4,seal or wear-out")
    assert len(data.causes) == 4
    assert '"wear-out", "wear out" were kept apart' in notes(data)
    assert 'write "seal|wear-out"' in notes(data)


def test_notes_spell_out_control_characters(read):
    assert "\x1b" not in repr(read("time,cause,\x1b[31mx / 1,\x1b[2Ja,b"))


def test_a_removed_column_gives_a_progressive_sample(read):
    data = read("time,cause,removed / 1,a,2 / 2,b,0 / ,,3", stop=5, n=8)
    assert contents(data)[2][:3] == [[1, 1, 2, 5], ["a", C, "b", C], [1, 2, 1, 4]]
    assert data.design.censoring == cr.ProgressiveHybrid([2, 0, 3], time=5)


@pytest.mark.parametrize(("role", "units"), [("cause", 60), ("cause", 5000), ("group", 300), ("group", 5000)])
def test_serial_numbers_are_refused(role, units):
    frame = pd.DataFrame({"time": np.ones(units), "cause": "a"} | {role: [f"SN{i}" for i in range(units)]})
    with pytest.raises(cr.InputError, match=r"past the limit.*serial numbers"):
        cr.read(frame)


@pytest.mark.parametrize("library", [pd, pl])
def test_frames(library):
    table = {
        "Hours": [1.5, None, 2.0, 3.0],
        "Mode": ["a", None, None, None],
        "failed": [True, None, True, False],
        "parts": [[1], None, [2], [3]],
    }
    data = cr.read(library.DataFrame(table))
    assert contents(data)[2][:2] == [[1.5, 2, 3], ["a", "?", C]]
    assert "empty rows at position 1" in notes(data)
    with pytest.raises(cr.InputError, match=r"index 3\): the time is negative"):
        cr.read(library.DataFrame(table | {"Hours": [1.5, None, 2.0, -3.0]}))


def test_frames_with_special_types():
    times, causes = pd.array([1, 2], "Int64"), pd.Categorical([1.0, None])
    assert cr.read(pd.DataFrame({"time": times, "cause": causes}), masked="").cause.tolist() == ["1", "?"]
    with pytest.raises(cr.InputError, match="plain numbers"):
        cr.read(pd.DataFrame({"time": pd.to_timedelta([1, 2], "D"), "cause": "a"}))
    with pytest.raises(cr.InputError, match="not a number"):
        cr.read(pd.DataFrame({"time": [True, False], "cause": "a"}))


ROW = st.tuples(st.floats(1e-9, 1e9), st.integers(0, 5), st.integers(0, 2000), st.booleans(), st.floats(0, 1))


def data_of(rows, labels, groups, causes=None):
    time, cause, count, group, share = map(np.array, zip(*rows, strict=True))
    cause, group = np.array(labels)[cause], np.array(groups)[group.astype(int)]
    return cr.Data(time, cause, count=count, group=group, entry=time * share, causes=causes)


@given(st.lists(ROW, min_size=1, max_size=8))
def test_a_frame_gives_the_same_data_back(rows):
    labels, causes = ["0", "None", "none", "0|None", "?", C], ["none", "0", "None", "absent"]
    data = data_of(rows, labels, ["g", "G"], causes)
    assert contents(cr.read(data.to_frame())) == contents(data)


@given(st.lists(ROW, min_size=1, max_size=8), st.booleans())
def test_a_csv_file_gives_the_same_data_back(tmp_path, rows, index):
    data = data_of(rows, ["1", 'a, "b"', "=1+1", "1|=1+1", "?", C], ["NA", "None"])
    data.to_frame().to_csv(tmp_path / "data.csv", index=index)
    assert contents(cr.read(tmp_path / "data.csv")) == contents(data)


def test_stale_causes_on_a_frame_are_ignored():
    frame = cr.Data([1, 2], ["a", "b"], causes=["a", "b", "c"]).to_frame()
    assert cr.read(frame, censored="b").causes == ("a",)
    frame["cause"] = ["a", "z"]
    assert cr.read(frame).causes == ("a", "z")


def test_published_files_match_pandas(public):
    for path in sorted(public.glob("*.csv")):
        frame = pd.read_csv(path, dtype=str, keep_default_na=False)
        if not {"time", "cause"} <= set(frame):  # it is in its authors' own layout
            continue
        data = cr.read(path)
        assert data.time.tolist() == [float(time) for time in frame["time"]]
        assert [set(c.split("|")) for c in data.cause] == [set(c.split("|")) for c in frame["cause"]]
        assert set(data.groups) == set(frame.get("group", []))


@pytest.mark.parametrize(
    ("raw", "clean"),
    [
        ("ApplianceB.csv", "appliance_b.csv"),
        ("DeviceG.csv", "device_g.csv"),
        ("ShockAbsorber.csv", "shock_absorber.csv"),
        ("VoltageEndurance.txt", "armature_bars.csv"),
    ],
)
def test_files_as_their_authors_saved_them(public, raw, clean):
    def tally(data):
        return sorted(data.count[data.cause == label].sum() for label in set(data.cause))

    data, expected = cr.read(public / "raw" / raw), cr.read(public / clean)
    assert tally(data) == tally(expected)
    assert data.time @ data.count == pytest.approx(expected.time @ expected.count)
    assert ('group="Data Source"' in notes(data)) == (raw == "ApplianceB.csv")


@pytest.mark.parametrize(
    "word", ["Did not fail", "No failures", "Still in service", "End of test", "zensiert"]
)
def test_more_words_for_a_survivor(read, word):
    assert read(f"Cycles,Mode / 1,crack / 2,{word}").cause.tolist() == ["crack", "censored"]


@pytest.mark.parametrize("name", ["Count of units", "Pcs", "Nr of items", "Unit qty"])
def test_more_names_for_a_count(read, name):
    assert read(f"Hours,Mode,Part number,{name} / 1,a,1,1 / 2,b,1,2 / 3,censored,2,40").n == 43


@pytest.mark.parametrize(
    ("text", "cure", "failed", "units"),
    [
        ("Cycles,Mode / 1,crack / 2,Runout", {"censored": "Runout"}, 1, 2),
        ("Hours,Mode,Number censored / 1,a,0 / 2,b,3", {"removed": "Number censored"}, 2, 5),
    ],
)
def test_what_would_change_the_counts_is_asked_about(read, text, cure, failed, units):
    ((option, value),) = cure.items()
    with pytest.raises(cr.InputError, match=f"{option}=.{value}"):
        read(text)
    data = read(text, **cure)
    assert (data.count[data.cause != "censored"].sum(), data.n) == (failed, units)


@pytest.mark.parametrize(
    ("header", "options", "first"),
    [("Failed", {}, "failure"), ("Censored", {}, "censored"), ("Status", {"censored": "F"}, "failure")],
)
def test_t_and_f_are_truth_values(read, header, options, first):
    causes = read(f"Hours,{header} / 1,T / 2,F", **options).cause.tolist()
    assert causes[0] == first and set(causes) == {"failure", "censored"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('Part,Hours,Mode / valve,1,a / ",2,b / ",3,a', "Line 3: .*ditto"),
        ('Hours,Mode / 1,a / 2," / 3,"', "Line 3: .*ditto"),
        ("Run time,Mode / 100:30:00,a", "named like a time, but holds .100:30"),
    ],
)
def test_ditto_marks_and_durations_are_named(read, text, message):
    with pytest.raises(cr.InputError, match=message):
        read(text)
