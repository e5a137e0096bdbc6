"""The layouts in which people keep life data, and the columns that the reader must account for.

Rows are written in short: "5" failed, "5+" censored, "2-5" failed in between, then ":cause", "*count" and "@entry".
"""

import numpy as np
import pytest
from command_line import written

import jaxcr as cr


@pytest.fixture
def read(tmp_path):
    return lambda text, **options: cr.read(written(tmp_path, text), **options)


def rows(data):
    after = np.full(len(data), np.nan) if data.after is None else data.after
    entry = np.zeros(len(data)) if data.entry is None else data.entry
    return " ".join(
        f"{start:g}-" * (start >= 0)
        + f"{time:g}"
        + {"censored": "+", "failure": ""}.get(cause, f":{cause}")
        + f"*{count}" * (count != 1)
        + f"@{late:g}" * (late > 0)
        for start, time, cause, count, late in zip(
            after.tolist(), data.time, data.cause, data.count.tolist(), entry.tolist(), strict=True
        )
    )


INSPECTIONS = {
    "Class,Failed,Withdrawn / 0-10,2,1 / 10-20,3,4": "0-10*2 10+ 10-20*3 20+*4",
    "Last pass,First fail / 0,10 / 10,20 / 30,": "0-10 10-20 30+",
    "Good at,Failed by,Qty / 0,10,1 / 10,20,3 / 30,,9": "0-10 10-20*3 30+*9",
    "Weeks Lower,Weeks Upper,Censoring Indicator,Count / 0,2,Left,3 / 2,6,Interval,1 / 6, ,Right,8": "0-2*3 2-6 6+*8",
    "Time Lower,Time Upper,Censoring,Count / 2,2,Left,3 / 2,6,Interval,1 / 6,6,Right,8": "0-2*3 2-6 6+*8",
    "Time Lower,Time Upper,Status / 2,,Left / 3,,Failed / 4,4,Exact / 6,,Suspended": "0-2 3 4 6+",
    "Load Lower (kN),Load Upper (kN),Censoring Indicator,Count / 7,8,Interval,2 / 8,9,Interval,5": "7-8*2 8-9*5",
    "Start,End,Freq / *,20,4 / 20,40,2 / 35,35,1 / 40,*,9": "0-20*4 20-40*2 35 40+*9",
    "From (h),To (h),Qty / 0,20,4 / 20,40,2 / 40,,9": "0-20*4 20-40*2 40+*9",
    "Start time,End time,Number of failures / 0,20,4 / 20,40,2 / 40,60,3": "0-20*4 20-40*2 40-60*3",
    "left,right / NA,3 / 2,5 / 4,Inf / 6,6": "0-3 2-5 4+ 6",
    "L,R,cause / 0,3,a / 2,5,b / 4,inf, / 1,2,": "0-3:a 2-5:b 4+ 1-2:?",
    "lower_bound,upper_bound,mode / -Inf,3,a / 4,NA,censored": "0-3:a 4+",
    "Time Left,Time Right,Freq / .,3,2 / 3,5,1 / 5,.,7": "0-3*2 3-5 5+*7",
    "Interval start,Interval end,Mode / 1,4,a / 2,7,b": "1-4:a 2-7:b",
    "Min cycles;Max cycles / 1,5;2,5 / 2,5;999999": "1.5-2.5 2.5+",
    "t1,t2,Type / 0,4,left / 2,7,interval / 9,,right": "0-4 2-7 9+",
    "Number in State,Last Inspected,State F or S,State End Time / 2,0,F,5 / 1,7,F,7 / 6,9,S,9": "0-5*2 7 9+*6",
    "Last OK (h),Found failed (h),Mode / 10,20,a / 20,,": "10-20:a 20+",
    "Hours,Status,Hours at last inspection / 9,F,5 / 12,F, / 20,S,15": "5-9 12 20+",
    "Months,Censor type,Count / 2,L,3 / 2,R,7 / 5,E,1": "0-2*3 2+*7 5",
    "Hours,Kind / 2,Left censored / 3,Exact / 4,Right censored": "0-2 3 4+",
    "Hours,Status,Mode / 2,Left,a / 3,Failed,b / 4,Right,": "0-2:a 3:b 4+",
    "Time,F/S/I,Last inspected / 5,F, / 6,I,4 / 7,S,": "5 4-6 7+",
    "Lower,Upper,Status / ,5,Exact / ,6,Left / 7,,Right": "5 0-6 7+",
    "Hours,Mode / 2,left-censored / 3,a": "0-2:? 3:a",
    "Hours,Count / <10,2 / 10-20,3 / 20 to 30,1 / 25,1 / >30,9": "0-10*2 10-20*3 20-30 25 30+*9",
    "From,To,Failed,Withdrawn / 0,5,2,1 / 5,10,3,0 / 10,15,0,6": "0-5*2 5+ 5-10*3 15+*6",
    "Rig 2 / Lower,Upper,Censoring,Truncation Indicator,Truncation Hours / 3,5,Interval,Left,2 / 6,6,Right,None,": (
        "3-5@2 6+"
    ),
}
COUNTS = {
    "Week,Failures found,Still in field / 1,2,10 / 2,0,40": "1*2 1+*10 2+*40",
    "Failure number,Hours / 1,10 / 2,25 / 3,42 / 4,50": "10 25 42 50",
    "Hours,Status,Number of failures / 5,F,2 / 9,S,30": "5*2 9+*30",
    "Hours,Mode,Quantity failed / 1,a,1 / 3,a,4": "1:a 3:a*4",
    "No. in group,State,Time / 2,F,5 / 30,S,9": "5*2 9+*30",
    "Hours,Status,Number of Observations / 5,F,2 / 9,S,30": "5*2 9+*30",
    "Hours,Failures / 5,2 / 9,3": "5*2 9*3",
    "Hours,Failed,Suspensions / 1,1,0 / 2,1,3": "1 2 2+*3",
    "Cycles,# Failed,# Censored / 5,2, / 9,-,30": "5*2 9+*30",
    "Time,No. of failures,No. of survivors / 5,2,0 / 9,1,30": "5*2 9 9+*30",
    "Time,Failures,Removed / 5,2,1 / 9,1,30": "5*2 5+ 9 9+*30",
    "Failure time,Qty failed,Qty suspended / 5,2,0 / 9,0,30": "5*2 9+*30",
    "time,n.risk,n.event,n.censor / 5,9,2,1 / 9,6,1,5": "5*2 5+ 9 9+*5",
    "Hours,Failed,Surviving / 5,2,18 / 9,3,15 / 12,1,14": "5*2 9*3 12 12+*14",
    "Hours,Mode,Failed,Still running / 5,a,2,0 / 9,b,1,4 / 12,,0,7": "5:a*2 9:b 9+*4 12+*7",
    "Hours,Seal failures,Shaft failures,Total failures,Suspended / 5,2,0,2,0 / 9,1,1,2,6": (
        "5:Seal*2 9:Seal 9:Shaft 9+*6"
    ),
    "Hours,Failed,Censored / 5,1,0 / 9,0,1": "5 9+",
}
LISTS = {
    "Cycles / 12 F / 34 (S) / 41 / 50S / 60 runout": "12 34+ 41 50+ 60+",
    "Millions of revolutions / 3.5 / 8 / 11": "3.5 8 11",
    "3 / 8 / 11": "3 8 11",
    "Bench test / Breakdown / 3 / 8": "3 8",
    "Failure times / 3 / 8": "3 8",
    "Specimen,Cycles to failure / 1,300 / 2,800 / 3,500": "300 800 500",
    "Serial,Life (h),Vendor,Temp / A1,3,x,40 / A2,8,y,60": "3 8",
    "Strength (MPa),Failure Mode / 3,a / 8,b": "3:a 8:b",
    "Failures / 30 / 80": "30 80",
    "Newtons,Censor / 30,U / 80,C": "30 80+",
    "3,F / 8,S": "3 8+",
    "Hours / 3 / 8+ / 9 + / >12 / 14*": "3 8+ 9+ 12+ 14+",
    "3+ / 8 / 9+": "3+ 8 9+",
    'Hours,Mode / 3,a / "1,200+", / 5, / 9+,suspended': "3:a 1200+ 5:? 9+",
    "Life / 3 h / 8 hrs / 9+ h": "3 8 9+",
    "Failures,Suspensions / 3,9 / 5,9 / ,12": "3 9+ 5 9+ 12+",
    "Time to failure (h),Suspension time (h) / 3,9 / 5,": "3 9+ 5",
    "Unit,Failed at,Still running at / a,3, / b,,9": "3 9+",
    "Failure hours,Mode,Censored hours / 3,a,9 / 5,b,": "3:a 9+ 5:b",
    "Suspension time,Qty,Failure time,Qty / 9,20,3,2": "3*2 9+*20",
    "Cycles,Remarks / 3,checked / 8,": "3 8",
    "Failure time,Qty,Suspension time,Qty / 3,2,9,20 / 5,1,,": "3*2 9+*20 5",
    "failures,right censored,left censored / 3,9,1 / 5,,": "3 0-1 9+ 5",
    "Seal failures,Shaft failures,Survivors / 3,4,9 / 5,,": "3:Seal 4:Shaft 9+ 5:Seal",
}
STATUSES = {
    "Hours,Mode / 1,Seal / 2,Seal / 3,seal. / 4,\uff33eal": "1:Seal 2:Seal 3:Seal 4:Seal",
    "Hours,Mode,Unit state / 1,a,Failed / 3,,Suspended": "1:a 3+",
    "Hours,Condition at removal / 1,Broken / 3,Intact": "1 3+",
    "Hours,Failure date / 1,2020-01-05 / 3,": "1 3+",
    "Hours,Event / 1,Fail / 3,Suspend": "1 3+",
    "Cycles,Run-out / 1,no / 3,yes": "1 3+",
    "Cycles,Runout / 1, / 3,x": "1 3+",
    "Hours,Suspended? / 1, / 3,S": "1 3+",
    "Hours,Failed / 1,X / 3,": "1 3+",
    "Hours;Failed / 1,5;1,0 / 3;0,0": "1.5 3+",
    "Hours,In service / 1,0 / 3,1": "1 3+",
    "Hours,Mode / 1,a / 3,In operation": "1:a 3+",
    "Hours,Status,Age at start of observation / 5,F,2 / 9,S,0": "5@2 9+",
    "Miles,Status,Entry mileage / 5,F,2 / 9,S,3": "5@2 9+@3",
}
HARMLESS = {
    "Installed,Failed on,Days to fix / 2021-01-01,2021-01-31,2 / 2021-03-01,2021-03-09,4": "30 8",
    "time,cause,sex,stage,age / 5,a,1,1,60 / 9,b,2,3,71 / 12,censored,1,2,55 / 7,a,1,1,64": "5:a 9:b 12+ 7:a",
    "Hours,Mode,Side / 5,a,Left / 9,b,Right": "5:a 9:b",
    "Hours,Mode,treated / 5,a,0 / 9,b,1 / 12,a,1": "5:a 9:b 12:a",
    "No.,Hours,Status,Weight (g),Cost / 1,5,F,340,2 / 2,9,S,355,7 / 3,8,F,340,4": "5 9+ 8",
    "Hours,Status,Installed,Removed on / 5,F,2020-01-05,2020-03-01 / 9,S,2020-01-05,": "5 9+",
    "Hours,Status,Freq (Hz),wt.loss / 5,F,50,0 / 9,S,60,15 / 7,F,50,11": "5 9+ 7",
    "Hours,Mode,Comment / 5,a,no damage to the case / 9,b,": "5:a 9:b",
    "Hours,Status,Min temp,Max temp / 500,F,-40,85 / 900,S,-20,125": "500 900+",
    "km,Mode,Left tread,Right tread / 500,a,3,4 / 900,b,2,6": "500:a 900:b",
    "Hours,Status,Machine / 5,F,A / 7,F,A / 9,S,A / 3,F,B / 9,S,B / 9,S,B": "5 7 9+ 3 9+ 9+",
    "Unit,Hours,Mode,Lot / 1,5,a,x / 2,7,a,x / 1,9,b,y / 2,3,a,y": "5:a 7:a 9:b 3:a",
    "ID,Hours,Mode,Lot / 1,5,a,x / 2,7,a,x / 1,9,b,y / 2,3,a,y": "5:a 7:a 9:b 3:a",
    "Hours,Mode / 5,No output / 7,End cap / 9,Unscheduled removal": "5:No output 7:End cap 9:Unscheduled removal",
    "Hours,Status,Median rank,Year / 5,F,0.2,2019 / 9,S,,2020": "5 9+",
}
READINGS = INSPECTIONS | COUNTS | LISTS | STATUSES | HARMLESS


@pytest.mark.parametrize("text", READINGS)
def test_layouts_that_need_no_option(read, text):
    assert rows(read(text)) == READINGS[text]


@pytest.mark.parametrize(
    ("text", "cure", "expected"),
    [
        ("Hours,Status,Pumps / 5,F,1 / 7,F,2 / 9,S,40", {"count": "Pumps"}, "5 7*2 9+*40"),
        ("Hours,Status,Valves / 5,F,4 / 7,F,3 / 9,S,9", {"count": "Valves"}, "5*4 7*3 9+*9"),
        ("Hours,Status,Replicates / 5,F,4 / 9,S,2", {"count": "Replicates"}, "5*4 9+*2"),
        ("Hours,Mode,DNF / 5,a,0 / 7,a,1 / 9,a,0", {"status": False}, "5:a 7:a 9:a"),
        ("Hours,Mode / 5,a / 7,Time expired", {"censored": "Time expired"}, "5:a 7+"),
        ("Hours,Mode / 5,a / 7,Fault not found", {"censored": "Fault not found"}, "5:a 7+"),
        ("Hours,Status / 5,Seal / 7,Shaft / 9,Right", {"censored": "Right"}, "5:Seal 7:Shaft 9+"),
        ("Hours,Status,Units / 5,F,3 / 9,S,40", {"count": "Units"}, "5*3 9+*40"),
        (
            "Hours,Mode,Number of fans / 5,a,2 / 9,b,3 / 9,a,2",
            {"count": "Number of fans"},
            "5:a*2 9:b*3 9:a*2",
        ),
        ("Hours,Status,x / 5,F,3 / 7,F,2 / 9,S,90", {"count": "x"}, "5*3 7*2 9+*90"),
        ("Hours,Status,Hours at start / 5,F,2 / 9,S,3", {"entry": "Hours at start"}, "5@2 9+@3"),
        ("Hours,Status,Initial hours / 5,F,2 / 9,S,3", {"entry": "Initial hours"}, "5@2 9+@3"),
        ("Hours,Status,x / 50,F,0 / 90,S,35 / 70,F,20 / 99,F,64", {"entry": "x"}, "50 90+@35 70@20 99@64"),
        ("Hours,Status,x / 10,F,0 / 20,F,10 / 30,F,20 / 30,S,30", {"after": "x"}, "0-10 10-20 20-30 30+"),
        ("Start,End,Status / 2,5,F / 3,9,S", {"entry": "Start"}, "5@2 9+@3"),
        ("Start,End,Status / 2,5,F / 3,9,F", {"after": "Start"}, "2-5 3-9"),
        ("Start km,End km,Status / 2,5,F / 3,9,S", {"start_date": "Start km", "end_date": "End km"}, "3 6+"),
        ("time,time2,mode / 2,5,a / 3,9,b", {"after": "time", "time": "time2"}, "2-5:a 3-9:b"),
        ("Lower,Upper,Status / 2,5,F / 5,9,S", {"after": "Lower"}, "2-5 9+"),
        ("Fan age,Survival,Status / 2,5,F / 3,9,S", {"time": "Survival"}, "5 9+"),
        ("Hours,Part replaced / 5,belt / 9, / 7,belt", {"status": False}, "5 9 7"),
        ("Hours,Verdict / 5,worn / 9,cracked", {"cause": "Verdict"}, "5:worn 9:cracked"),
        ("Hours,x / 5,1 / 9,0 / 7,1", {"status": False}, "5 9 7"),
        ("Hours,Mode,x / 5,a,0 / 9,a,1 / 9,a,1", {"status": False}, "5:a 9:a 9:a"),
        ("Hours,Remarks / 5, / 9,still running", {"status": "Remarks"}, "5 9+"),
        ("Hours,Mode,Outcome / 5,a,Leak / 9,a,Survived", {"status": False}, "5:a 9:a"),
        (
            "Hours,Mode / 5,a / 7,NFF / 9,Planned overhaul",
            {"censored": ["NFF", "Planned overhaul"]},
            "5:a 7+ 9+",
        ),
        ("Hours,Mode / 5,a / 7,Removed for inspection", {"censored": "Removed for inspection"}, "5:a 7+"),
        ("Hours,Mode / 5,a / 7,Preventive maintenance", {"censored": "Preventive maintenance"}, "5:a 7+"),
        ("Hours,Status / 5,dead / 7,left / 9,alive", {"censored": "left"}, "5 7+ 9+"),
        ("Hours,Popped,Suspended / 5,2,0 / 9,1,7", {"count": "Popped", "removed": "Suspended"}, "5*2 9 9+*7"),
        ("Month,Failed,Suspended / 5,2,0 / 9,1,7", {"time": "Month"}, "5*2 9 9+*7"),
        ("Hours,Status,Vehicles / 4,F,2 / 9,S,5", {"count": "Vehicles"}, "4*2 9+*5"),
        ("Age in,Age out,Failed / 1,5,1 / 3,9,0", {"entry": "Age in"}, "5@1 9+@3"),
        ("Machine,Hours / A,5 / A,9 / B,4 / B,7", {"group": False}, "5 9 4 7"),
        ("Hours,Cumulative failures / 5,1 / 9,3", {"status": False}, "5 9"),
        ("Hours,a,b,Suspended / 5,2,0,0 / 9,0,1,7", {"causes": ["a", "b"]}, "5:a*2 9:b 9+*7"),
        ("Hours,Failed / 5,2 / 9,3", {"count": "Failed"}, "5*2 9*3"),
        ("Hours,Tested,Failures / 5,20,2 / 9,20,3", {"count": "Failures"}, "5*2 9*3"),
        ("Serial,Hours,Mode / x,5,a / x,9,b / y,3,a", {"group": False}, "5:a 9:b 3:a"),
    ],
)
def test_a_question_names_the_option_that_answers_it(read, text, cure, expected):
    with pytest.raises(cr.InputError) as asked:
        read(text)
    for option, value in cure.items():
        assert f"{option}=" in str(asked.value) and (option == "causes" or str(value) in str(asked.value))
    assert rows(read(text, **cure)) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Truck,km,Event / a,2,Repair / a,7,Repair / a,9,End / b,4,End", "Lines 2, 3, 4: .*repeated repairs"),
        ("System ID,Hours,Status / 1,2,F / 1,7,F / 1,9,S / 2,4,F / 2,6,S", "repeated repairs"),
        ("Press,Days,Event / a,2,Replacement / a,9,End / b,4,End", "repeated repairs"),
        ("Car,Hours,Event,Count / a,2,Repair,2 / a,9,End,1 / b,9,End,1", "repeated repairs"),
        ("Months,Shipped,Returned / 1,100,2 / 2,120,3", '"Shipped" may count units that did not fail'),
        ("Cycles / n/a / 340 / 800", 'Line 2: "n/a"'),
        ("Cycles / about 120 / 340 / 800", 'Line 2: "about 120"'),
        ("#REF! / 340 / 800", "time="),
        ("Cycles,Remarks / 3, / 8,did not break", "did not break"),
        ("Lower,Upper / 1,2 / 5,3", "Line 3: the interval ends before"),
        ("Lower,Upper,Count / 1,2,1 / *,*,3", "Line 3: neither"),
        ("Lower,Upper,Status / 1,2,Interval / 2,,Interval", "Line 3: .*lacks an end"),
        ("Lower,Upper,Status / 1,2,Left", "Line 2: .*does not start at 0"),
        ("Lower,Upper,Mode / 1,2,a / 2,,a", 'Line 3: .*no time of failure, but its cause is "a"'),
        ("Lower,Upper / 1,2 / 2,soon / 3,4", 'Line 3: "soon"'),
        ("Hours,Status / 5,Interval / 9,Right", "Line 2: .*after="),
        ("Hours,Status / 5,F / 9+,F", "Line 3: the time is marked as censored"),
        ("Hours / 5 h / 9 days", 'Line 3: "9 days".*another unit'),
        ("Hours,Failed,Suspended / 5,2,0 / 9,1.5,3", "Line 3: .*whole"),
        ("Hours,At risk,Failed,Suspended / 5,50,2,1 / 9,47,1,3", '"At risk" shows 50 units'),
        ("Hours,Failed,Survivors / 5,2,48 / 9,1,45 / 12,3,40", 'same survivors.*removed="Survivors"'),
        ("Hours,Failed,Suspended / 5,2,0 / 9,1,3 / Total,3,3", "Line 4: .*totals"),
        ("Serial,Failure time,Censoring time / a,5,9 / b,12,9", "a row is one unit"),
        ("Hours,Status,Truncation Indicator,Truncation Hours / 5,F,Interval,9", "Line 2: .*two ends"),
        ("Hours,Status,Truncation Indicator / 5,F,Left", "entered late.*entry="),
    ],
)
def test_refusals_say_why(read, text, message):
    with pytest.raises(cr.InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("Installed,Failed on,Hours / 2021-01-01,2021-01-31,200", 'start_date="Installed"'),
        ("Failures,Suspensions / 3,9 / n/a,9 / 5,", '"Failures" has no time at line 3'),
        ("Hours / 3 / 8", "all were read as failures"),
        ("Hours / 3 / 8+", '"8+" were read as censored'),
        ("Time,State,Subset ID / 3,F,a / 5,F,b / 8,S,", 'cause="Subset ID"'),
        ("Hours,Status,Volts / 3,F,5 / 4,F,9 / 8,S,5", "covariates=['Volts']"),
        ("Machine,Hours,Mode / A,3,a / A,8,b / B,4,a", "a machine's ages at its repairs"),
        ("Hours,Failed,Suspended / 3,0,0 / 8,2,5", "No unit is counted at line 2"),
        ("Hours,Mode / 3,Bearing / 4,Baering / 8,running", "were kept apart"),
        ("Hours,Mode / 3,Shaft seal / 4,Shaft seals / 8,running", "were kept apart"),
    ],
)
def test_what_was_assumed_is_noted(read, text, note):
    assert note in " ".join(read(text).notes)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Hours,Status,Mode / 3,F,a / 8,F,No fault found", "sounds like no failure.*line 3"),
        ("Age,Cracked,Not cracked / 4,1,39 / 10,4,49", "only found then"),
        ("Inspection time,Status / 3,F / 8,S", "read as exact"),
        ("Hours,Status,Inspection interval / 4,F,4 / 8,S,4", "read as exact"),
        ("Cycles / 3 / 8 / 1e7 / 1e7 / 1e7", r"3 rows share the longest time.*10000000\+"),
        ("Failure no,Cumulative hours / 1,3 / 2,8 / 3,20 / 4,31", "log of repairs"),
        ("Truck,km,Mode / A,1,a / A,4,b / A,9,a / B,2,a / B,7,b", "ages at its repairs"),
    ],
)
def test_warnings(read, text, message):
    with pytest.warns(cr.FitWarning, match=message):
        read(text)


@pytest.mark.parametrize("label", ["Not returned", "unreturned", "Runing", "Surviced", "censord"])
def test_a_running_unit_under_another_word_is_asked_about(read, label):
    text = f"Hours,Mode / 3,Seal / 5,{label} / 8,running"
    with pytest.raises(cr.InputError, match=f"pass censored=.{label}"):
        read(text)
    assert rows(read(text, censored=label)) == "3:Seal 5+ 8+"


@pytest.mark.parametrize("label", ["TBD", "Not determined", "Under investigation", "RCA pending"])
def test_a_cause_that_is_yet_to_be_found_is_masked(read, label):
    text = f"Hours,Failure Mech. / 3,Seal / 5,{label} / 8,running"
    assert rows(read(text)) == "3:Seal 5:? 8+"
    assert rows(read(text, causes=["Seal", label])) == f"3:Seal 5:{label} 8+"


def test_causes_that_are_merely_alike_draw_no_note(read):
    data = read("Hours,Mode / 1,Bearing A / 2,Bearing B / 3,Burning / 4,Sensor / 5,inner race / 6,outer race")
    assert len(data.causes) == 6
    assert "kept apart" not in " ".join(data.notes)


@pytest.mark.parametrize("never", ["9999-12-31", "2099-12-31", "31/12/9999"])
def test_a_date_that_stands_for_never_is_no_failure(read, never):
    text = f"Installed,Failed on / 2024-01-01,2024-01-11 / 2024-01-01,{never}"
    with pytest.raises(cr.InputError, match="as_of"):
        read(text)
    assert rows(read(text, as_of="2024-01-31")) == "10 30+"
