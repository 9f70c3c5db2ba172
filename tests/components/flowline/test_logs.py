"""Event logs in the forms that plants and process-mining tools export."""

import numpy as np
import pandas as pd
import pytest

from components.flowline.logs import NAMES, dated, event_log
from speedcs import InputError
from speedcs_components.flowline import Line, read_times, simulate
from speedcs_components.flowline.model.measured import observe

TIMES = np.random.default_rng(1).integers(40, 90, (12, 3))
LOG = event_log(TIMES)
TIMED = LOG.assign(Duration=LOG.End - LOG.Start)
UNTIMED = TIMED.drop(columns=["Start", "End"])


def named(log, *names):
    return log.set_axis(names, axis=1)


def shuffled(log):
    return log.sample(frac=1, random_state=1)


def lifecycle(log, *names):
    events = log.melt(["Part", "Machine"], var_name="Event", value_name="Time")
    return named(events.replace({"End": "COMPLETE"}), *names)


def split_dates(log):
    days, clocks = dated(log, "%d/%m/%Y"), dated(log, "%I:%M:%S %p")
    columns = {"Start Date": days.Start, "Start Time": clocks.Start}
    return log[["Part", "Machine"]].assign(
        **columns, **{"End Date": days.End, "End Time": clocks.End}
    )


def wide(log):
    table = log.pivot(index="Part", columns="Machine").swaplevel(axis=1)
    return named(table, *map(" ".join, table.columns)).reset_index()


FORMS = {
    "durations": UNTIMED,
    "durations by machine": UNTIMED.iloc[np.arange(36).reshape(12, 3).T.ravel()],
    "durations with steps": shuffled(UNTIMED.assign(Seq=[10, 20, 30] * 12)),
    "durations with no parts": UNTIMED.drop(columns="Part"),
    "German": named(UNTIMED, "Teil", "Arbeitsplatz", "Dauer [s]"),
    "unknown names": named(UNTIMED, "Part", "Where", "Took"),
    "numbers": shuffled(LOG),
    "epoch": shuffled(LOG.assign(Start=LOG.Start * 1000 + 1.9e12, End=LOG.End * 1000 + 1.9e12)),
    "start and duration": shuffled(dated(TIMED).drop(columns="End")),
    "end and duration": shuffled(dated(TIMED).drop(columns="Start")),
    "Disco": shuffled(
        named(dated(LOG), "Case ID", "Activity", "Start Timestamp", "Complete Timestamp")
    ).assign(Resource=["Ann", "Bob"] * 18),
    "XES": shuffled(
        lifecycle(
            dated(LOG, "%Y-%m-%dT%H:%M:%S+01:00"),
            *("case:concept:name", "concept:name", "lifecycle:transition", "time:timestamp"),
        )
    ),
    "PM4Py intervals": shuffled(
        named(dated(LOG), "case:concept:name", "concept:name", "start_timestamp", "time:timestamp")
    ),
    "events": shuffled(lifecycle(LOG, "job_id", "station", "event", "time")),
    "a part type beside the serial": shuffled(
        named(dated(LOG), "SerialNo", "WorkCenter", "StartTime", "EndTime")
    ).assign(Part="Bracket"),
    "dates and times apart": shuffled(split_dates(LOG)),
    "one date for both": shuffled(dated(LOG, "%H:%M:%S").assign(Date=dated(LOG, "%F").Start)),
    "times of day past midnight": shuffled(dated(LOG, "%H:%M:%S")),
    "copies of rows": shuffled(pd.concat([LOG, LOG[:2]])),
    "columns for each machine": wide(dated(LOG)),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_log_gives_the_times_that_made_it(tmp_path, form):
    FORMS[form].to_csv(file := tmp_path / "log.csv", index=False)
    for source in (file, FORMS[form]):
        path = read_times(source)
        assert (path.names, path.times.tolist()) == (tuple(NAMES[:3]), TIMES.tolist())
    assert simulate(Line(times=path, buffers=["inf"] * 2)).makespan == LOG.End.max()


def test_parts_that_skip_repeat_or_are_cut_off_are_reported():
    again = pd.DataFrame([("P6", "Mill", 5000, 5030)], columns=LOG.columns)
    observed = observe(pd.concat([LOG.drop([0, 13, 35]), again]), {})
    expected = TIMES.copy()
    expected[4, 1], expected[5, 1] = 0, TIMES[5, 1] + 30
    assert observed.times.tolist() == expected[1:-1].tolist()
    for note in (
        "2 of 12 parts cut off by the log's start or end (P1, P12): left out",
        "1 of 10 parts skipping a machine (P5): given a time of 0 there",
        "1 of 10 parts repeating a machine (P6): given the sum of those times",
    ):
        assert note in observed.table.message


def test_a_rare_overlap_is_reported_and_a_regular_one_means_parallel_machines():
    log = LOG.copy()
    log.loc[4, "Start"] = min(LOG.End[1], LOG.End[3]) - 5
    observed = observe(log, {})
    assert "1 of 12 operations overlap at Mill" in observed.table.message
    assert "overlapping on two machines (P2)" in observed.table.message
    assert observed.servers == {}

    log = event_log(TIMES * [1, 2, 1], servers=[1, 2, 1])
    assert Line(times=read_times(log)).server_counts == (1, 2, 1)
    assert Line(times=read_times(log), servers={"Mill": 1}).server_counts == (1, 1, 1)
    log.loc[log.Machine == "Mill", "Machine"] = ["Mill A", "Mill B"] * 6
    observed = observe(log, {})
    assert observed.servers == {"Mill A / Mill B": 2}
    assert observed.times.tolist() == (TIMES * [1, 2, 1]).tolist()


def test_a_start_with_no_completion_is_reported():
    events = lifecycle(LOG, "case", "activity", "lifecycle", "timestamp").drop(36 + 13)
    observed = observe(events, {})
    assert "ignored 1 of the starts and completions" in observed.table.message
    assert "1 of 12 parts with an unknown time (P5)" in observed.table.message
    assert list(map(len, observed.samples)) == [12, 11, 12]
    assert read_times(events).times.tolist() == np.delete(TIMES, 4, 0).tolist()


def test_overrides_name_the_columns_and_the_order():
    log = shuffled(named(UNTIMED, "x", "y", "z"))
    roles = {"part": "x", "machine": "y", "duration": "z"}
    with pytest.raises(InputError, match=r"order is ambiguous.*Set order"):
        read_times(log, columns=roles)
    assert (
        read_times(log, columns=roles, order=["saw", "Drill"]).times.tolist()
        == TIMES[:, ::2].tolist()
    )
    numbered = shuffled(UNTIMED.replace({"Saw": "OP5", "Mill": "OP10", "Drill": "OP20"}))
    assert read_times(numbered).times.tolist() == TIMES.tolist()


@pytest.mark.parametrize(
    ("log", "words"),
    [
        (named(dated(LOG).drop(columns="Start"), "Case", "Activity", "Timestamp"), "how long"),
        (named(LOG, "Part", "Machine", "End", "Start"), "row 2.*must not be before the start"),
        (UNTIMED.assign(Duration=-1), "row 2.*0 or more"),
        (dated(LOG).assign(End=LOG.End), "both hold timestamps"),
    ],
)
def test_a_log_that_cannot_be_used_says_why(log, words):
    with pytest.raises(InputError, match=words):
        read_times(log)


def test_a_lifecycle_log_with_times_of_day_runs_past_midnight():
    clocks = ["23:50:00", "23:55:00", "23:58:00", "00:04:00", "00:05:00", "00:12:00"]
    events = {"Part": [1, 1, 2, 2, 3, 3], "Machine": "Saw", "Timestamp": clocks}
    log = pd.DataFrame(events | {"Lifecycle": ["start", "complete"] * 3})
    assert read_times(log).times.tolist() == [[300], [360], [420]]


def with_arrivals(*cells):
    times = {"Start": [0, 2, 100, 102, 230, 232], "End": [2, 5, 102, 105, 232, 235]}
    visits = {"Part": [1, 1, 2, 2, 3, 3], "Machine": ["Saw", "Mill"] * 3}
    return pd.DataFrame(visits | times | {"Arrival": cells})


def test_an_arrival_in_one_row_of_each_part_is_enough():
    path = read_times(with_arrivals(0, None, 100, None, 230, None))
    assert path.arrivals.tolist() == [0, 100, 230]
    assert simulate(Line(times=path, buffers=[2])).makespan == 235


def test_arrivals_that_some_parts_lack_are_ignored_with_a_note():
    observed = observe(with_arrivals(0, 0, None, None, 230, 230), {})
    assert observed.arrivals is None
    assert "ignored all arrivals, since 1 of 3 parts have none" in observed.table.message


def test_an_arrival_that_shares_the_date_column_comes_before_its_start():
    log = pd.DataFrame({"Part": [1, 2, 3], "Machine": "Saw"}).assign(
        Date=["2031-03-24", "2031-03-24", "2031-03-25"],
        Arrival=["23:00:00", "23:10:00", "23:40:00"],
        Start=["23:00:00", "23:30:00", "00:10:00"],
        End=["23:30:00", "00:10:00", "00:20:00"],
    )
    path = read_times(log)
    assert path.arrivals.tolist() == [0, 600, 2400]
    assert path.times.tolist() == [[1800], [2400], [600]]


def test_arrivals_beside_durations_are_named_as_unused():
    log = UNTIMED.assign(Arrival=dated(LOG).Start)
    assert "did not use 'Arrival'" in observe(log, {}).table.message
