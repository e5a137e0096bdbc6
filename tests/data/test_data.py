import pickle
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxcr as cr

C = "censored"


def rows(data):
    return list(zip(data.time.tolist(), data.cause.tolist(), data.count.tolist(), strict=True))


def units(data):
    return Counter((time, cause) for time, cause, count in rows(data) for _ in range(count))


def test_labels_have_one_spelling_and_a_natural_order():
    data = cr.Data([1, 2, 3, 4, 5, 6, 7], [1, 1.0, "1", " mode11", "mode2", "mode11 | 1", "?"])
    assert data.causes == ("1", "mode2", "mode11")
    assert data.cause.tolist() == ["1", "1", "1", "mode11", "mode2", "1|mode11", "?"]


def test_codes():
    assert cr.Data([1, 2], [1, 2]).cause.tolist() == ["1", "2"]
    assert cr.Data([1, 2], [0, 2], censored=None).causes == ("0", "2")
    data = cr.Data([1, 2, 3, 4], [0, 9, 2, np.nan], censored=[0, ""], masked=9, causes=[3, 2])
    assert (data.causes, data.cause.tolist()) == (("3", "2"), [C, "?", "2", C])


@pytest.mark.parametrize("size", [7, 8, 15, 16, 31, 32, 50])
def test_every_cause_keeps_its_label_up_to_the_limit(size):
    labels = [*(f"m{j}" for j in range(size)), f"m0|m{size - 1}", "?", C]
    assert cr.Data(np.ones(len(labels)), labels).cause.tolist() == labels


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"time": [1, -2]}, "Row 2 .*negative"),
        ({"time": [np.nan, np.inf]}, "Rows 1, 2 .*infinite"),
        ({"time": [1, "soon"]}, "Row 2 .*not a number"),
        ({"time": [], "cause": []}, "no rows"),
        ({"time": [[1, 2]]}, "cr.Batch"),
        ({"cause": ["a"]}, "one cause for each time"),
        ({"cause": [1, 0]}, "Row 2 .*censored=0.*censored=None"),
        ({"cause": ["a", None]}, 'Row 2 .*censored="".*masked=""'),
        ({"cause": ["a", "Suspended"]}, "Row 2 .*censored='Suspended'"),
        ({"cause": ["a", "Unknown"]}, "Row 2 .*masked='Unknown'"),
        ({"cause": ["a", "a|"]}, "Row 2 .*no set"),
        ({"causes": ["a"]}, "Row 2 .*not among"),
        ({"causes": ["a", "b", "?"]}, "reserved"),
        ({"censored": "x", "masked": "x"}, "both"),
        ({"count": [1, -1]}, "Row 2 .*negative"),
        ({"count": [0.5, 1]}, "Row 1 .*whole"),
        ({"entry": [0, 3]}, "Row 2 .*after the time"),
        ({"group": ["x", None]}, "Row 2 .*group is empty"),
        ({"time": np.ones(51), "cause": np.arange(1, 52)}, "limit of 50"),
        ({"time": np.ones(201), "cause": ["a"] * 201, "group": np.arange(201)}, "limit of 200"),
    ],
)
def test_bad_rows(changes, message):
    with pytest.raises(cr.InputError, match=message) as caught:
        cr.Data(**{"time": [1, 2], "cause": ["a", "b"]} | changes)
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


@pytest.mark.parametrize("kind", [tuple, list, set, frozenset])
def test_a_collection_of_causes_does_not_become_a_new_cause(kind):
    with pytest.raises(cr.InputError, match="write a set of candidate causes"):
        cr.Data([1, 2, 3], ["a", "b", kind("ab")])


def test_causes_that_differ_in_case_warn():
    with pytest.warns(cr.FitWarning, match="letter case"):
        cr.Data([1, 2], ["wear", "Wear"])


def test_data_keeps_its_own_copy():
    time = np.array([0.0, 2.0])
    data = cr.Data(time, [C, "a"], count=[3, 1])
    time[1] = 5
    assert (rows(data), data.n, len(data)) == ([(0, C, 3), (2, "a", 1)], 4, 2)
    with pytest.raises(ValueError, match="read-only"):
        data.time[0] = 1


@pytest.mark.parametrize(
    ("time", "options", "censored"),
    [
        ([1, 2, 3], {}, {1: 2, 3: 3}),
        ([1, 2, 3], {"stop": 9}, {1: 2, 3: 3}),
        ([1, 2], {"stop": 2.5}, {1: 2, 2.5: 4}),
        ([1, 2, 3], {"stop": 2.5}, {1: 2, 2.5: 4}),
        ([1, 2, 3], {"stop": 2.5, "type": 2}, {1: 2, 3: 3}),
        ([1, 2, 3, 4], {"stop": 9, "type": 2}, {1: 2, 9: 2}),
    ],
)
def test_the_ends_of_a_progressive_test(time, options, censored):
    data = cr.Data.progressive(time, ["a"] * len(time), [2, 0, 3], n=8, **options)
    assert {time: count for time, cause, count in rows(data) if cause == C} == censored
    assert data.n == 8


@given(st.lists(st.integers(0, 3), min_size=1, max_size=5), st.integers(0, 999), st.sampled_from([1, 2]))
def test_a_hybrid_sample_matches_a_test_run_unit_by_unit(plan, seed, type):
    random = np.random.default_rng(seed)
    running = sorted(random.exponential(size=len(plan) + sum(plan)))
    stop = running[0] + random.exponential()
    failures, expected = [], Counter()
    while running:
        done = len(failures) >= len(plan)
        if (type == 1 and done) or ((type == 1 or done) and running[0] > stop):
            break
        failures.append(running.pop(0))
        expected[failures[-1], "a"] += 1
        for _ in range(plan[len(failures) - 1] if len(failures) < len(plan) else 0):
            running.pop(random.integers(len(running)))
            expected[failures[-1], C] += 1
    finished = failures[-1] if len(failures) >= len(plan) else np.inf
    expected[(min if type == 1 else max)(finished, stop), C] += len(running)
    data = cr.Data.progressive(failures, ["a"] * len(failures), plan, stop=stop, type=type)
    assert units(data) == +expected
    assert data.design.censoring == cr.ProgressiveHybrid(plan, time=stop, type=type)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"n": 9}, "make 4 units"),
        ({"removed": [1]}, "1 entries for 2 failures"),
        ({"removed": [1, 1, 1]}, "stop="),
        ({"removed": [1, -1]}, "Row 2 .*negative"),
        ({"time": [2, 1]}, "Row 2 .*in order"),
        ({"cause": ["a", C]}, "Row 2 .*failures only"),
        ({"stop": -1}, "stop must be"),
        ({"stop": 5, "type": 3}, "type"),
        ({"type": 3}, "type"),
    ],
)
def test_impossible_progressive_samples(changes, message):
    with pytest.raises(cr.InputError, match=message):
        cr.Data.progressive(**{"time": [1, 2], "cause": ["a", "b"], "removed": [1, 1]} | changes)


def test_a_set_of_a_batch_is_the_data_of_its_row():
    columns = {
        "time": [[1, 2, 3], [4, 5, 6]],
        "cause": [["a", "b", "?"], ["a", C, "a"]],
        "count": [[1, 2, 3], [4, 5, 6]],
        "entry": [[0, 1, 0], [2, 0, 3]],
    }
    batch = cr.Batch(**columns, group=["y", "x", "y"])
    assert len(batch) == len(list(batch)) == 2
    for data in (batch[1], batch[-1], batch[1:][0], batch[np.array([1])][0]):
        assert rows(data) == [(5, C, 5), (4, "a", 4), (6, "a", 6)]
        assert (data.causes, data.group.tolist(), data.entry.tolist()) == (("a", "b"), list("xyy"), [0, 2, 3])


@pytest.mark.parametrize(
    ("time", "message"),
    [([[1, 2], [3, -4]], "Set 1, row 1"), ([[1, 2], [3]], "differ in length"), ([1, 2], "sets, rows")],
)
def test_bad_batches(time, message):
    with pytest.raises(cr.InputError, match=message):
        cr.Batch(time, [["a", "b"], ["a", "b"]])


def test_the_appliances():
    data = cr.datasets.appliances()
    assert Counter(data.cause) == {"mode9": 17, "other": 16, "?": 3}


@pytest.mark.parametrize(("stop", "deaths", "last"), [(None, 25, 5), (700, 25, 5), (600, 21, 14)])
def test_the_mice(stop, deaths, last):
    data = cr.datasets.mice(stop=stop)
    assert (data.n, data.count[data.cause != C].sum()) == (77, deaths)
    assert data.count[data.time == data.time.max()].sum() == last


def test_the_mice_as_fitted_differ_in_two_times():
    printed, fitted = (cr.datasets.mice(as_fitted=each) for each in (False, True))
    times = [Counter(data.time[data.cause != C]) for data in (printed, fitted)]
    assert (times[0] - times[1], times[1] - times[0]) == ({517: 1, 558: 1}, {507: 1, 528: 1})
