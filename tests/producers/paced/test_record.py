"""How a pacer's record is read, and what is said of columns that are not."""

import logging

import numpy as np
import pytest

from adpace.config import configure, from_file
from adpace.inputs import load_log
from pacer.errors import InputError
from pacer.model.draws import keys_of
from pacer.units import SECOND
from producers.log.batch import candidates_of, min_cpcs, optional, optional_fields
from producers.log.pacing_record import learn_record, values_at

HEADER = "search_id,ts,campaign,bid,pctr"
LOG = f"{HEADER}\n" + "".join(
    f"s{hour},2026-03-02T{hour:02}:00:00Z,{name},2,0.1\n" for hour in (1, 9, 15) for name in "ab"
)


def read(tmp_path, log=LOG, table=None, name="log.csv", **reading):
    (tmp_path / name).write_text(log)
    if table is not None:
        (tmp_path / "pacing.csv").write_text(table)
        reading["pacing"] = tmp_path / "pacing.csv"
    return load_log(tmp_path / name, configure({"input": reading}))


def column(log, name):
    return optional(candidates_of(log.chunk(0))[1], name).tolist()


def with_cells(header, *cells):
    rows = (f"s{at},2026-03-02T09:00:00Z,a,2,0.1,{cell}\n" for at, cell in enumerate(cells))
    return f"{HEADER},{header}\n{''.join(rows)}"


@pytest.mark.parametrize(
    "table",
    [
        "campaign,ts,throttle\na,2026-03-02T14:00:00Z,0.25\na,2026-03-02T08:00:00Z,0.5\n",
        "Campaign ID;Date;Hour;Throttle\na;2026-03-02;8;0,5\na;2026-03-02;14;0,25\n",
        "campaign,ts,throttle,multiplier\na,2026-03-02 08:00,50%,\na,2026-03-02 14:00,25%,\n",
    ],
)
def test_a_tables_row_holds_until_the_campaigns_next(tmp_path, table):
    log = read(tmp_path, table=table)
    assert column(log, "throttle") == [1, 1, 0.5, 1, 0.25, 1] and log.kind.paced
    assert "multiplier" not in optional_fields(log.chunk(0))


def test_a_daily_mean_may_be_given_by_its_date_and_under_other_names(tmp_path):
    names = {"campaign": "seller", "multiplier": "lambda"}
    log = read(tmp_path, table="seller,date,lambda\nb,2026-03-02,0.7\n", pacing_columns=names)
    assert column(log, "multiplier") == [1, 0.7] * 3


@pytest.mark.parametrize(
    ("table", "said"),
    [
        ("campaign,ts\na,2026-03-02\n", "no column 'throttle'"),
        ("campaign,ts,throttle\n", "has no rows"),
        ("campaign,ts,throttle\na,2026-03-02,\n", "no throttle or multiplier"),
        ("campaign,ts,throttle\na,2026-03-02,40\n", "line 2: throttle is '40'.* 0 to 1"),
        ("campaign,ts,throttle\n,2026-03-02,0.4\n", "line 2: campaign is missing"),
        ("campaign,ts,throttle\na,2026-03-02,0.4\na,2026-03-02,0.5\n", "more than one throttle"),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(tmp_path, table, said):
    with pytest.raises(InputError, match=said):
        read(tmp_path, table=table, skip_bad_rows=True)


@pytest.mark.parametrize("name", ["throttle", "multiplier", "quality"])
def test_three_columns_are_read_only_when_mapped(tmp_path, caplog, name):
    with caplog.at_level(logging.WARNING):
        assert column(read(tmp_path, with_cells(name, "high", "low")), name) == [1, 1]
    assert f"--set input.columns.{name}={name}" in caplog.text
    caplog.clear()
    read(tmp_path, with_cells(name, "high"), ignore=name)
    assert name not in caplog.text
    assert column(read(tmp_path, with_cells(name, 0.5, ""), columns={name: name}), name) == [0.5, 1]


def test_a_nested_log_is_warned_of_and_read_alike(tmp_path, caplog):
    line = '{"id":"s","ts":"2026-03-02T09:00:00Z","min_cpc":0.2,"candidates":[%s]}\n'
    log = line % '{"campaign":"a","bid":2,"pctr":0.1,"throttle":0.5,"paced_bid":1.5}'
    unmapped = read(tmp_path, log, name="log.jsonl")
    assert "input.columns.throttle=throttle" in caplog.text
    assert column(unmapped, "multiplier") == [0.75] and min_cpcs(unmapped.chunk(0)) == [0.2]
    mapped = read(tmp_path, log, name="log.jsonl", columns={"throttle": "throttle"})
    assert column(mapped, "throttle") == [0.5]


def test_paced_bids_and_floors_are_in_the_logs_unit_of_money(tmp_path):
    log = read(tmp_path, with_cells("paced_bid,min_cpc", "1,50", ","), money_unit="cents")
    assert column(log, "multiplier") == [0.5, 1]
    np.testing.assert_equal(min_cpcs(log.chunk(0)), [0.5, np.nan])


def test_stored_settings_take_up_no_new_column(tmp_path):
    (tmp_path / "log.csv").write_text(with_cells("paced_bid,min_cpc", "1,0.5"))
    stored = tmp_path / "settings.toml"
    stored.write_text("format_version = 1\ntrace_every = 0\nmax_ahead_seconds = 5.0\n")
    old, new = configure(from_file(stored)), configure({})
    assert optional_fields(load_log(tmp_path / "log.csv", old).chunk(0)) == set()
    assert optional_fields(load_log(tmp_path / "log.csv", new).chunk(0)) == {
        "multiplier",
        "min_cpc",
    }
    assert configure(new.as_table()).input.revision == 2
    assert "revision" not in old.as_table().get("input", {})


def test_a_throttle_that_is_the_share_left_out_is_named(tmp_path, caplog):
    read(
        tmp_path, with_cells("shown_at,throttle", "1,0", "1,0.2"), columns={"throttle": "throttle"}
    )
    assert "chance of taking part" in caplog.text


def test_a_value_in_the_log_changes_halfway_between_two_sightings(tmp_path):
    rows = "s1,2026-03-02T08:00:00Z,a,2,0.1,0.8\ns2,2026-03-02T12:00:00Z,a,2,0.1,0.2\n"
    log = read(tmp_path, f"{HEADER},throttle\n{rows}", columns={"throttle": "throttle"})
    times = log.span[0] + np.array([-5, 1.9, 2.1, 9]) * 3600 * SECOND
    steps = learn_record(log.chunks(), {})["throttle"]
    assert values_at(steps, keys_of(["a"] * 4), times.astype(int)).tolist() == [0.8, 0.8, 0.2, 0.2]
    assert values_at(steps, keys_of(["b"]), times[:1].astype(int)).tolist() == [1]
