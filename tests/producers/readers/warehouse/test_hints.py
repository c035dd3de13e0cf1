"""Whoever follows every hint gets the right result or a refusal, and never a wrong result."""

import random
import re
import shlex
import tomllib

import pytest
from click.testing import CliRunner

from adpace.cli import main
from adpace.config import configure, from_flags
from adpace.inputs import load_campaigns
from pacer.errors import InputError
from producers.retrieval.keywords import read_keywords
from tests.reading import settled, table

ROWS = range(8)
BIDS = [0.25 * (n + 1) for n in ROWS]
NAMES = [f"c{n}" for n in ROWS]
OTHER_NAMES = {
    "search_id": ["request_id", "auctionId", "search_key", "Suche"],
    "ts": ["event_timestamp", "logged_time", "Zeit"],
    "campaign": ["campaign_ref", "campain", "Kampanja"],
    "bid": ["bid_value", "bid_in_micros", "bid_cents", "Gebot"],
    "pctr": ["model_pctr", "p_ctr_v2", "Klickrate"],
    "clicked": ["is_click", "was_clicked"],
    "shown_at": ["position", "ad_rank"],
    "budget": ["budget_value", "budget_in_micros", "day_budget_cents", "Budżet"],
    "keyword": ["keyword_phrase", "keywrd", "Słowo"],
}
DECOYS = {
    "pid": lambda n: "top",
    "user_id": lambda n: f"u{n % 3}",
    "trace_id": lambda n: "none",
    "bid_id": lambda n: 40 + n,
    "bidx": lambda n: 612_345_678 + n,
    "bid_floor": lambda n: 0.05,
    "bid_strategy": lambda n: "manual",
    "budget_no": lambda n: 71_234_567 + n,
    "budget_remaining": lambda n: 1.5,
    "pctr_rank": lambda n: n + 2,
    "time_ms": lambda n: 30 + n,
    "clicks": lambda n: 5 * n,
    "rank": lambda n: 1000 + n,
}


def read_log(path, config):
    ads, _ = settled(path, **config.input.model_dump(exclude_defaults=True))
    keys = "id", "campaign", "bid", "pctr", "shown_at", "clicked"
    return [tuple(ad.get(key, 0) for key in keys) for ad in ads]


def read_sheet(path, config):
    return [(row.campaign, row.budget) for row in load_campaigns(path, config)]


def read_bids(path, config):
    found = read_keywords(path, config.input)
    rows = [found.find(f"w{n}")[0] for n in ROWS]
    return [
        (found.columns["campaign"][at].as_py(), found.columns["bid"][at].as_py()) for at in rows
    ]


LOG = {
    "search_id": [f"q{n // 2}" for n in ROWS],
    "ts": [f"2026-05-04T08:00:0{n // 2}Z" for n in ROWS],
    "campaign": NAMES,
    "bid": BIDS,
    "pctr": [0.01 * (n + 1) for n in ROWS],
    "shown_at": [n % 2 + 1 for n in ROWS],
    "clicked": [int(n == 3) for n in ROWS],
}
KINDS = {
    "log": (LOG, read_log, ["ts"]),
    "campaigns": ({"campaign": NAMES, "budget": BIDS}, read_sheet, []),
    "keywords": (
        {"campaign": NAMES, "keyword": [f"w{n}" for n in ROWS], "bid": BIDS},
        read_bids,
        ["keyword"],
    ),
}


def disguised(rng, columns):
    """The lines of a file with some columns renamed, among others that only look like them."""
    written = {name: list(map(DECOYS[name], ROWS)) for name in rng.sample(sorted(DECOYS), 4)}
    for name, cells in columns.items():
        header = rng.choice(OTHER_NAMES[name]) if rng.random() < 0.4 else name
        scale = 10**6 if "micros" in header else 100 if "cents" in header else None
        written[header] = [round(cell * scale) for cell in cells] if scale else cells
    headers = rng.sample(sorted(written), len(written))
    return ",".join(headers), *(",".join(str(written[h][n]) for h in headers) for n in ROWS)


def hinted(messages):
    flags = [
        shlex.split(found) for said in messages for found in re.findall(r"use (--set .*)", said)
    ]
    pairs = [word for each in flags for word in each if word != "--set" and "=NAME" not in word]
    return from_flags(
        pair
        for pair in pairs
        if "_columns." in pair or ".columns." in pair or "header_units" in pair
    )


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_following_every_hint_is_right_or_refused(tmp_path, caplog, kind):
    columns, read, unseen = KINDS[kind]
    truth = list(
        zip(*(cells for name, cells in columns.items() if name not in unseen), strict=True)
    )
    helped = 0
    for seed in range(40):
        lines, given = disguised(random.Random(seed), columns), {}
        while True:
            caplog.clear()
            try:
                found, said = read(table(tmp_path, *lines), configure(given)), caplog.messages
            except InputError as error:
                found, said = None, [str(error)]
            if not hinted(said).keys() - given.keys():
                break
            given = hinted(said) | given
        assert found in (None, truth), (lines[0], given)
        helped += bool(found and given)
    assert helped >= 10


def test_inspect_saves_a_mapping_that_reads_the_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    log = table(
        tmp_path,
        "request_id,event_timestamp,campaign,bid_id,bid_micros,pctr",
        "q,2026-05-04 08:00,a,7,250000,0.1",
    )
    sheet = table(tmp_path, "campaign,budget_value", "a,9", name="sheet")
    command = ["inspect", log, "--campaigns", sheet]
    first = CliRunner().invoke(main, [*command, "--write-config", "my.toml", "--set", "slots=2"])
    assert first.exit_code == 0, first.output
    config = configure(tomllib.loads((tmp_path / "my.toml").read_text()))
    assert read_log(log, config) == [("q", "a", 0.25, 0.1, 0, 0)]
    assert (read_sheet(sheet, config), config.settings.slots) == ([("a", 9)], 2)
    assert (
        "my.toml exists" in CliRunner().invoke(main, [*command, "--write-config", "my.toml"]).output
    )


@pytest.mark.parametrize(
    "row", ["Gebot\nq,2026-05-04 08:00,a,0.1,1", "bid\nq,2026-05-04 08:00,a,0.1,1\nr,,a,1,1"]
)
def test_no_mapping_is_saved_that_would_not_run(tmp_path, row):
    log, saved = table(tmp_path, f"id,ts,campaign,pctr,{row}"), tmp_path / "my.toml"
    assert CliRunner().invoke(main, ["inspect", log, "--write-config", str(saved)]).exit_code == 2
    assert not saved.exists()
