"""Failure logs of each kind, with answers worked out by hand or by another program."""

import json
import re
from pathlib import Path

import pytest

from shrinkcube import UsageError, estimate

LOGS = Path(__file__).parent / "logs"


@pytest.fixture
def read(tmp_path):
    def read(text, **flags):
        """A space in `text` stands for the end of a line."""
        (tmp_path / "log.csv").write_text(text.replace(" ", "\n").replace("_", " "))
        return estimate(tmp_path / "log.csv", **flags)

    return read


def assert_fits(path, flags, mean=None, weibull=None, units=None):
    answer = estimate(path, **flags)
    assert mean is None or answer.mle.mean == pytest.approx(mean, rel=1e-4)
    assert units is None or answer.data.n == units
    if weibull:
        fit = estimate(path, model="weibull", **flags).mle
        assert (fit.shape, fit.scale) == pytest.approx(weibull, rel=1e-4)


@pytest.mark.parametrize(
    ("name", "flags", "expected"),
    [
        ("mode_holds_survivors.csv", {}, {"mean": 750}),
        ("removal_reason.csv", {}, {"mean": 750}),
        ("nrep.csv", {}, {"mean": 248.98, "units": 49}),
        ("double_tab_heading.txt", {}, {"mean": 1366.67, "units": 10}),
        ("pandas_print.txt", {}, {"mean": 1366.67, "units": 10}),
        ("life_table.csv", {}, {"mean": 2200, "units": 20}),
        ("life_table.csv", {"count_column": "Failed"}, {"mean": 2200, "units": 20}),
        ("side_by_side.csv", {}, {"mean": 793.333, "units": 6}),
        ("monthly_returns.csv", {}, {"mean": 2989 / 12, "units": 1000}),
        ("dates_cost.csv", {}, {"mean": 60}),
        ("dates_equipment.csv", {}, {"mean": 60}),
        ("hhmm.csv", {}, {"mean": 480.375}),
        ("excel_duration.xlsx", {}, {"mean": 480.375}),
        ("unit_column.csv", {}, {"mean": 192}),
        ("meter.csv", {}, {"mean": 416.667}),
        ("repairs.csv", {}, {"mean": 800 / 3, "units": 2}),
        ("two_products.csv", {"where": "design=new"}, {"mean": 1000}),
        ("wpp_subset.csv", {"where": {"Subset ID": "Old"}}, {"mean": 100}),
        ("one_mode.csv", {}, {"mean": 425}),
        ("one_mode.csv", {"failure_mode": "Seal"}, {"mean": 850, "weibull": (1.4341, 671.886)}),
        ("left_censored.csv", {}, {"mean": 45.35, "weibull": (3.0618, 11.663)}),
        ("left_censored.csv", {"failed": "Left"}, {"mean": 45.35}),
        ("lower_upper.csv", {}, {"mean": 418.01, "weibull": (0.796, 474.45)}),
        ("null_end.txt", {}, {"mean": 418.01, "weibull": (0.796, 474.45)}),
        ("l_censored_word.csv", {"time_column": "hoursu", "start_column": "hoursl"}, {"mean": 59.64}),
        ("late_entry.csv", {}, {"mean": 30, "weibull": (2.17833, 33.6644)}),
        ("two_digit_years.csv", {}, {"mean": 5378.75}),
        ("sixty_days.xlsx", {}, {"mean": 1452.5}),
        ("durations_1904.xlsx", {}, {"mean": 106.083}),
    ],
)
def test_a_log_gives_its_known_answer(name, flags, expected):
    assert_fits(LOGS / name, flags, **expected)


@pytest.mark.parametrize(
    ("name", "question", "flags", "mean"),
    [
        ("mode_codes.csv", "'Cause'.*--failed 1 --failed 2", {"failed": [1, 2]}, 750),
        ("dates_only.csv", "line 5.*--as-of", {"as_of": "2024-04-14"}, (27 + 56 + 87 + 100) / 3),
        ("age_vs_survival.csv", "'Survival'.*--time-column", {"time_column": "Survival"}, 416.667),
        ("cumulative_hours.csv", "cumulative.*--layout repairs", {"layout": "repairs"}, 100),
        ("left_code_equal_ends.csv", "--failed-by", {"failed": 3, "failed_by": 2}, 43.35),
        ("interval_truncation_T.csv", "--entry-column T", {"entry_column": "T"}, 30.2248),
        ("counts_like_ids.csv", "--count-column num_obs", {"count_column": "num_obs"}, 187.857),
    ],
)
def test_a_doubtful_log_is_asked_about(name, question, flags, mean):
    with pytest.raises(UsageError, match=question):
        estimate(LOGS / name)
    assert_fits(LOGS / name, flags, mean)


@pytest.mark.parametrize(
    ("name", "why"),
    [
        ("install_year.csv", "calendar years"),
        ("degradation.csv", "degradation"),
        ("strength_after_ageing.csv", "'Pounds'.*degradation"),
        ("inspected_without_failures.csv", "no failure is recorded"),
        ("grouped_ends.csv", "'MEnd'"),
        ("no_end_date.csv", "line 4: '4712-12-31'"),
        ("mistyped_year.csv", "line 4: '0221-03-01'"),
    ],
)
def test_what_is_not_life_data_is_refused(name, why):
    with pytest.raises(UsageError, match=why):
        estimate(LOGS / name)


@pytest.mark.parametrize(
    ("name", "flags", "expected"),
    [
        ("DeviceG", {}, {"mean": 241.409, "units": 30}),
        ("DeviceG", {"failure_mode": "Wearout"}, {"weibull": (4.3373, 340.384)}),
        ("ShockAbsorber", {}, {"weibull": (3.1605, 27718.7)}),
        ("ShockAbsorber", {"failure_mode": "Mode1"}, {"weibull": (3.3839, 31205.8)}),
        ("DeviceA", {"where": "Celsius=40"}, {"mean": 48458.2}),
        ("DeviceA", {"where": "Celsius=60"}, {"mean": 8473.56}),
        ("DeviceA", {"where": "Celsius=80.0"}, {"mean": 1639.21}),
        ("RocketMotor", {}, {"weibull": (8.1262, 21.229)}),
        ("turbine", {}, {"weibull": (2.1758, 46.777), "units": 432}),
        ("berkson200", {}, {"mean": 572.27}),
        ("HeatExchanger", {}, {"weibull": (1.3455, 23.62)}),
        ("titanium2", {}, {"weibull": (1.5588, 453.689), "units": 100}),
        ("ValveSeat", {}, {"mean": 528.396, "units": 41}),
    ],
)
def test_meeker_and_escobars_data_give_their_reference_fits(shared, name, flags, expected):
    assert_fits(shared / "data" / "smrd" / f"{name}.txt", flags, **expected)


def test_public_degradation_data_are_refused(shared):
    with pytest.raises(UsageError, match="degradation"):
        estimate(shared / "data" / "smrd" / "GaAsLaser.txt")


DESTRUCTIVE = "Weeks,Volts " + " ".join(f"{w},{20 - w / 2 + k / 7:.2f}" for w in (1, 4, 16) for k in range(6))


@pytest.mark.parametrize(
    ("text", "why"),
    [
        (DESTRUCTIVE, "degradation"),
        ("Hours,A,B 0,0.1,0.2 100,0.3,0.5 200,0.7,0.6 300,0.9,1.1", "degradation"),
        ("Unit,Hours,State 1,100,OK 1,200,OK 1,300,F 2,100,OK 2,200,OK", "log of inspections"),
        ("Hours,TrunTime,TrunType 5,100,Right 7,100,Right", "truncation"),
        ("Car,Miles,Event V1,5,Start V1,20,End V1,30,Fail V1,50,Start V1,70,End", "line 4.*Start row"),
        ("Entry,Exit,State 9,5,F 0,7,S", "line 2.*age at entry 9"),
        ("Installed,Failed 1900-01-01,2022-03-01", "line 2.*1900-01-01.*plausible"),
        ("Installed,Failed 2021-01-05,2099-12-31", "line 2.*2099-12-31.*plausible"),
        ("Hours,Tested 4,40 9,50", "no failure is recorded"),
        ("Hours,State,TrunTime,TrunType 5,F,5,Right 7,F,0,None 9,S,0,None", "'TrunType'.*other than late"),
        ("Age_at_entry,Followup,Status 2,14,F 0,30,S 5,22,F", "'Followup' may count from entry"),
        ("L,U,Tau 20,30,15.5 25,inf,22 40,50,38", "--entry-column Tau"),
        ("Car,Days,Code V1,30,R V1,90,END G1,60,MEND", "many systems at once"),
        ("Serial,Cost,Status 1041,30,F 1077,55,S", "no column holds lives"),
        ("Equipment,Status 10481,F 10977,S", "no column holds lives"),
        ("Unit,Install_date,Status A,2024-01-01,F B,2024-02-01,S", "calendar dates"),
        ("Equipment,Failure_date 10481,2024-01-01 10977,2024-02-01", "no column says when they began"),
        ("Installed,Failed 2024-03-01,2024-02-01", "line 2.*ends before"),
        ("Installed,Failed 2024-01-01,2024-02-30", "line 2.*not a date"),
        ("Installed,Failed 2024-01-01,2024-13-01", "line 2.*not a date"),
        ("Installed,Failed 13/01/2024,01/14/2024", "not in one order"),
        ("Installed,Failed,State 2024-01-01,,F 2024-01-01,2024-02-01,F", "line 2.*missing"),
        ("Fitted_at,Removed_at 100,50", "line 2.*below"),
        ("Lower,Upper 5,9 9,5", "line 3.*above"),
        ("Lower,Upper 5,9 NA,NA", "line 3.*missing"),
        ("Lower,Upper,State 5,9,Interval 9,99,Right", "line 3.*two different times"),
        ("Hours,State 5,Interval 9,Right", "line 2.*--start-column"),
        ("Hours,State 5,Failed 7,Failed 9,Left", "line 4.*--layout intervals"),
        ("Hours,Mode 5,Seal 6,Suspnded 9,Suspended", "'suspnded'.*--failed"),
        ("Hours,Mode 5,Seal 6,Preventive_swap 9,Seal", "preventive swap.*--failed"),
        ("Hours,Notes 5,leak 6,still_running 9,", "'Notes' may say which units failed"),
        ("Time,Unit 5,hours 6,cycles", "cannot be converted"),
        ("Time,Unit 5,huors 6,days 7,days", "'huors'.*cannot be converted"),
        ("Hours,Cumulative_failures 100,1 200,3 300,4", "running totals"),
        ("Hours,%_failed 100,5 200,15", "holds shares"),
        ("Fitted_at_(miles),Removed_at_(minutes) 1,5", "Use one unit"),
        ("unit,cycle,s1 1,1,5.1 1,2,5.2 1,3,5.3 2,1,5.0 2,2,5.2 2,3,5.4", "degradation"),
        ("Run_time 5:30 6:75 7:00", "line 3.*h:mm"),
        ("Month,At_risk,Failures 1,100,3 2,120,4", "line 2.*Units that enter late"),
        ("Hours,Failed,Suspended 5,1,0 6,-2,4 7,1,3 8,0,1 9,1,0", "line 3.*count"),
    ],
)
def test_the_true_cause_is_named(read, text, why):
    with pytest.raises(UsageError, match=why):
        read(text)


@pytest.mark.parametrize(
    ("text", "flags", "mean"),
    [
        ("Installed,Failed 01/02/2024,03/02/2024", {"date_order": "dmy"}, 2),
        ("Installed,Failed 01/02/2024,03/02/2024", {"date_order": "mdy"}, 60),
        ("Installed,Failed 24-01-13,24-01-15", {"date_order": "ymd"}, 2),
        ("Made,Sold 2024-01-01,2024-01-04", {"start_column": "Made"}, 3),
        ("Start,End,State 100,150,F 300,400,S", {"layout": "meter"}, 150),
        ("Pump,Hours,Failures A,900,3 B,700,0 C,400,5", {"layout": "exposures"}, 250),
        ("Hours,Failures 100,3 300,5", {"count_column": "Failures"}, 225),
        ("Engine,Hours E1,100 E1,250 E2,50 E2,350", {"layout": "repairs"}, 150),
        ("Engine,Hours E1,100 E1,250 E2,50 E2,350", {"layout": "lives"}, 187.5),
        ("Zq,Hours,State a,100,F a,400,S b,50,F b,200,S", {"system_column": "Zq"}, 300),
        ("Repair_time,age 5,61 9,47", {"time_column": "Repair time"}, 7),
        ("Hours,Group 5,F 9,S", {"status_column": "Group"}, 14),
        ("Hours,Failures,Sample_size 100,1,4 200,0,3", {"layout": "life-table"}, 700),
        ("Start,Stop,Event 0,4,1 2,5,1", {"entry_column": "Start"}, 3.5),
        ("Hours,State,Obs 10,F,2 20,S,7", {"count_column": "Obs"}, 80),
        ("Time,Per 3,days 48,hours", {"time_unit_column": "Per"}, 60),
        # Found failed at 10 with the chance 1/2, whether 10 or 20 are inspected.
        ("Hours,Inspected,Cracked 10,10,5 10,20,10", {"layout": "inspections"}, 14.42695),
    ],
)
def test_the_flag_that_a_question_names_gives_the_right_answer(read, text, flags, mean):
    with pytest.raises(UsageError, match="--" + next(iter(flags)).replace("_", "-")):
        read(text)
    assert read(text, **flags).mle.mean == pytest.approx(mean)


@pytest.mark.parametrize(
    ("text", "flags", "mean"),
    [
        ("Installed_(dd/mm/yyyy),Failed 01/02/2024,03/02/2024", {}, 2),
        ("Installed,Failed 2024-01-01_06:00,2024-01-02T18:00", {}, 1.5),
        ("Installed,Failed 1/13/2024_6:00_AM,1/14/2024_6:00_PM", {}, 1.5),
        ("Start_date,Start_time,Failure_date,Failure_time 2024-01-01,06:00,2024-01-02,18:00", {}, 1.5),
        ("Installed,Failed 2024-03-31T00:00+01:00,2024-03-31T13:00+02:00", {}, 0.5),
        ("Installed,Failed 2024-01-01,2024-01-11 2024-01-01,9999-12-31", {"as_of": "2024-01-21"}, 30),
        ("Install_date,Failure_date 45292,45302", {}, 10),
        ("Install_year,Failure_year 1998,2004 2001,2003", {}, 4),
        ("Hours_since_install,State 100,F 200,S", {}, 300),
        ("HoursL,HoursU 100,100 200,", {}, 300),
        ("Hours <10 10+", {}, 14.42695),
        ("Machine,Life,State A,1,F B,2,F A,3,S B,4,S", {}, 5),
        ("Serial,Install_date,Failure_date,Cost ,dd/mm/yyyy,dd/mm/yyyy,$ A,01/02/2024,03/02/2024,5", {}, 2),
        ("Hours,Event 100,Износ 200,Censored", {}, 300),
        ("Item,Age_at_failure,Current_age A,100, B,,400 C,250,", {}, 375),
        ("Item,Hours_at_failure,Current_hours A,100,500 B,,400 C,250,450", {}, 375),
        ("Hours,Type 100,F 200,S", {}, 300),
        ("Hours,State,Zq 100,F,0 200,S,2 300,F,1", {}, 300),
        ("Hours,Zq 1,150 2,150 3,170 4,150 5,170 6,170", {}, 3.5),
        ("Install_date,x,State 2024-01-01,100,F 2024-02-01,200,S", {}, 300),
        ("Machine,Hours,State A,1,F A,2,S B,3,F A,4,F B,5,S", {}, 5),
        ("Run_time_(mm:ss) 12:30 7:30", {}, 10),
        ("Hours,State,Mode 1,F,auto 2,F,manual 3,S,auto 4,S,manual", {"where": "Mode=auto"}, 4),
        ("Failure_no.,Hours 1,50 2,10 3,20 4,90 5,30", {}, 40),
        ("Hours,Mode 100,Seal 200,Bearing 300, 400,Overhaul", {"failure_mode": ["Seal", "Bearing"]}, 500),
        ("Hours,State,Part 100,F,Seal 200,F,Shaft 300,S,", {"failure_mode": "seal"}, 600),
        ("Hours,Lot 100,A oops,B 300,A", {"where": "Lot=A"}, 200),
        ("Hours,Lot,Site 1,A,x 2,B,x 4,C,x 8,A,y", {"where": ["Lot=A", "Lot=B", "Site=x"]}, 1.5),
        ("Hours,State,Obs 10,F,2 20,S,1", {}, 30),
        ("Installed,Failed 31/12/60,30/01/61", {}, 30),
        ("Installed,Failed 1881-01-01,1881-01-31", {}, 30),
        # Late entry, and repair histories.
        ("Hours,State,Truntime,Truncode 10,F,4,Left 20,S,4,Left", {}, 22),
        ("Age_at_entry,Age_at_exit,State ,10,F 5,20,S", {}, 25),
        ("Installed,Failed,Since 2024-01-01,2024-01-11,2024-01-05", {"entry_column": "Since"}, 6),
        ("Car,Miles,Event V1,5,Start V1,9,Fail V1,20,End V1,50,Start V1,70,End V2,3,Start V2,8,End", {}, 40),
        ("Unit,Kilohours,Event 101,1,Repair 101,2,Repair 101,9,End", {}, 4.5),
        ("Car,Miles,Event V1,0,Start V1,9,Fail V1,20,End V2,0,Start V2,10,End", {}, 30),
        ("Hours 100 250", {"layout": "repairs", "stopped_at": 400, "units": 3}, 600),
        ("Date 2024-01-01 2024-01-21 2024-01-05", {"layout": "repairs"}, 10),
        ("Date 2024-01-01 2024-01-21 2024-01-05", {"layout": "repairs", "as_of": "2024-01-31"}, 15),
        (
            "Asset,Installed,Failed A,2024-01-01,2024-01-05 A,2024-01-01,2024-01-09 B,2024-01-11,",
            {"layout": "repairs", "as_of": "2024-01-21"},
            15,
        ),
        # One machine, but each row is a new part with a start of its own.
        ("Pump,Fitted_at,Removed_at,State A,0,10,F A,10,40,S B,0,20,F B,20,60,S", {}, 50),
    ],
)
def test_a_table_is_read(read, text, flags, mean):
    assert read(text, **flags).mle.mean == pytest.approx(mean)


@pytest.mark.parametrize(
    ("text", "flags", "warning"),
    [
        ("Failure_times,Suspensions n/a,50 20,60", {}, "'Failure times' has no time in line 2"),
        ("Age,Shipped,Returns 1,900,3 2,700,5", {"time_column": 1, "count_column": 3}, "No count.*'Shipped'"),
        ("Hours,Supplier 1,A 2,B", {}, "'Supplier'.*pooled"),
        ("Hours,Zq 1,x 2,y 3,x 4,y", {}, "'Zq'.*pooled"),
        ("Hours,State,Mode 1,F,auto 2,F,manual 3,S,auto 4,S,manual", {}, "'Mode'.*pooled"),
        ("Hours,Zq 5,12 5,30 9,7", {}, "No count is taken from column 'Zq'"),
        ("Hours,Tested_on 5,2024-01-01 9,2024-01-02", {}, "dates in column 'Tested on'"),
        ("Hours,Mode 5,Seal 9,EOT", {}, "Nothing in column 'Mode' names a survivor"),
        ("Hours,State,Remark 5,F,suspended 9,S,", {}, "'Remark' says 'suspended'"),
        ("Fitted,Removed 2024-01-01,2024-02-01", {}, "Every end in column 'Removed' counts as a failure"),
        ("Zq,Lot 5.5,A 9.5,A", {}, "lives are taken from column 'Zq'"),
        ("Hours,State 1,F 2,S", {"where": "State=F"}, "biased"),
        ("Lower,Upper 1,2 3,4", {"time_column": "Upper"}, "'Lower' is not used"),
        ("Hours,State,Mode 1,F,Seal 2,F,", {"failure_mode": "Seal"}, "1 of the failures have no mode"),
    ],
)
def test_a_column_that_may_matter_is_warned_of_by_name(read, text, flags, warning):
    assert any(re.search(warning, each) for each in read(text, **flags).warnings)


def test_equal_ends_under_an_unknown_state_are_asked_about():
    path = LOGS / "left_code_equal_ends.csv"
    with pytest.raises(UsageError, match=r"line 2.*--failed-by VALUE.*--failed-by none"):
        estimate(path, failed=[2, 3])
    assert_fits(path, {"failed": [2, 3], "failed_by": 2}, 43.35)
    assert_fits(path, {"failed": [2, 3], "failed_by": "none"}, 58.3285)


@pytest.mark.parametrize("chosen", ["KSIL", "KSIU"])
def test_one_end_of_an_interval_is_not_taken_for_a_life(chosen):
    path, flags = LOGS / "lower_end_dropped.csv", {"failed": 3, "time_column": chosen}
    with pytest.raises(UsageError, match=r"ends of intervals.*--start-column"):
        estimate(path, **flags)
    assert_fits(path, flags | {"time_column": "KSIU", "start_column": "KSIL", "layout": "intervals"}, 25.676)


@pytest.mark.parametrize("names", ["Tmin,Tmax", "Before,After", "T1,T2"])
def test_the_ends_of_inspections_are_known_by_their_values(read, names):
    with pytest.raises(UsageError, match="ends of intervals"):
        read(f"{names},State 0,10,F 10,20,F 10,20,F 20,30,F", time_column=2)


def test_a_column_that_is_never_above_the_time_is_named_unless_that_is_no_surprise(read):
    def warned(values):
        rows = (f"{time},F,{value}" for time, value in zip([21, 34, 47, 58, 66], values, strict=True))
        answer = read(f"Hours,State,W {' '.join(rows)}", count_column="none", time_column="Hours")
        return any("--entry-column W" in text for text in answer.warnings)

    assert warned([15, 30, 11, 50, 61])
    assert not any(map(warned, ([1, 3, 9, 4, 7], [50, 30, 15, 11, 61], [19, 31, 42, 52, 59])))


def test_a_life_of_decades_among_short_ones_is_named(read):
    rows = "Installed,Failed 2021-01-05,2022-03-01 {}-03-01,2022-05-01 2021-04-01,2023-01-15"
    assert "Line 3 spans 101 years" in read(rows.format(1921)).warnings[0]
    assert read(rows.format(2011)).warnings == []


def test_the_screen_names_the_failures_and_a_continuous_covariate():
    assert "'1' taken as failed; '0' taken as survived" in " ".join(
        str(estimate(LOGS / "status_one_is_censored.csv")).split()
    )
    assert "'PStress'" in estimate(LOGS / "continuous_stress.csv").warnings[0]


def test_the_states_are_judged_by_the_whole_file_and_not_by_the_rows_picked(read):
    with pytest.raises(UsageError, match="--failed"):
        read("time,status,lot 5,1,A 6,1,A 7,2,B", where="lot=A")


def test_a_life_table_with_several_last_failures_is_not_taken_for_a_type_ii_test():
    assert estimate(LOGS / "monthly_returns.csv").data.plan == "type-I"


def test_groups_are_answered_side_by_side(cli):
    path = LOGS / "two_products.csv"
    assert "'Design'" in estimate(path).warnings[0]
    compared = estimate(path, by="Design", guess_mean=500, within=3)
    assert compared.warnings == []
    for name, mean in {"Old": 100, "New": 1000}.items():
        alone = estimate(path, where=f"Design={name}", guess_mean=500, within=3)
        assert (compared.groups[name].mle.mean, compared.groups[name].estimates) == (mean, alone.estimates)
    assert re.search(r"\n  New +1,000 ", str(compared))
    printed = json.loads(cli("estimate", path, "--by", "Design", "--json").stdout)
    assert {name: each["mle"]["mean"] for name, each in printed["groups"].items()} == {
        "Old": 100,
        "New": 1000,
    }


def test_a_group_without_an_estimate_does_not_hide_the_others(read):
    compared = read("Hours,State,Lot 5,F,A 9,F,A 9,S,B", by="Lot", model="weibull")
    assert list(compared.groups) == ["A"]
    assert "no unit failed" in compared.unanswered["B"]
    assert "For 'B', no Weibull estimate" in str(compared)


def test_by_mode_keeps_every_unit_in_each_fit_and_by_system_keeps_the_histories():
    means = {name: each.mle.mean for name, each in estimate(LOGS / "one_mode.csv", by="Event").groups.items()}
    assert means == {"Seal": 850, "Bearing": 850}
    means = {name: each.mle.mean for name, each in estimate(LOGS / "repairs.csv", by="Engine").groups.items()}
    assert means == {"E1": 200, "E2": 400}
    with pytest.raises(UsageError, match="--layout repairs"):
        estimate(LOGS / "repairs.csv", where="Engine=E1")


@pytest.mark.parametrize(
    ("flags", "why"),
    [
        ({"where": "Design"}, "COLUMN=VALUE"),
        ({"where": "Design=Older"}, "'New', 'Old'"),
        ({"by": "Desing"}, "Design"),
        ({"by": "Design", "units": 9}, "--where"),
        ({"failure_mode": "Seal"}, "--failure-mode 'Seal' is not in"),
        ({"as_of": "2024-01-01"}, "read from dates"),
        ({"layout": "life table"}, "life-table"),
        ({"layout": "life-table"}, "--count-column"),
        ({"layout": "intervals"}, "--start-column"),
        ({"shape": 2, "model": "exponential"}, "--shape"),
        ({"shape": 0}, "--shape must be"),
        ({"probability_plot": "paper.gif"}, r"\.png"),
    ],
)
def test_a_flag_that_does_not_fit_is_refused(flags, why):
    with pytest.raises(UsageError, match=why):
        estimate(LOGS / "two_products.csv", **flags)


@pytest.mark.parametrize("layout", ["life-table", "inspections", "side-by-side", "exposures"])
def test_a_layout_that_a_table_of_dates_lacks_the_columns_for_is_refused(layout):
    with pytest.raises(UsageError, match=r"--(count|survivor)-column"):
        estimate(LOGS / "dates_cost.csv", layout=layout)
