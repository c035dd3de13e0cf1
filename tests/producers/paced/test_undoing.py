"""A log that was made under a pacer gives that pacer back, and the market without it."""

import numpy as np
import pytest

import adpace
from adpace.config import configure
from adpace.inputs import learn_competition, load_campaigns, load_log, load_pacing
from pacer.model.campaigns import Campaigns
from pacer.model.plan import Plan
from producers.log.batch import candidates_of
from producers.log.pacing_record import record_arrays
from producers.shown.runs import rebuild_window
from tests import shown_logs
from tests.paced_logs import HELD, SHEET, SLOTS, export, pacing_table, retrieved, totals

pytestmark = pytest.mark.slow
QUICK = {"slots": SLOTS, "window_seconds": 21_600}
MAPPED = {"columns": {"throttle": "throttle", "multiplier": "multiplier"}}
LOGS = {pacer: retrieved(pacer) for pacer in (None, "throttle", "shade")}


def replayed(log, pacer, campaigns=None, **settings):
    rows = adpace.simulate(log, SHEET, pacer=pacer, **QUICK | settings)["campaigns"]
    chosen = [rows[name] for name in campaigns or rows]
    return tuple(sum(row[key] for row in chosen) for key in ("impressions", "clicks", "spend"))


def with_record(log, rows, record, folder):
    """The export, and the `input` settings that read it."""
    if record in ("6h", "1D"):
        pacing_table(log, record).to_csv(folder / "pacing.csv", index=False)
        return export(log, rows, ()), {"pacing": folder / "pacing.csv"}
    if record == "paced_bid":
        return export(log, rows, ["paced_bid"]), {}
    return export(log, rows), MAPPED


@pytest.mark.parametrize("rows", ["shown", "entered", "retrieved"])
@pytest.mark.parametrize(
    ("pacer", "record"),
    [
        *((pacer, record) for pacer in ("throttle", "shade") for record in ("columns", "6h", "1D")),
        ("shade", "paced_bid"),
    ],
)
def test_logged_repeats_the_log_and_none_gives_the_unpaced_market(pacer, record, rows, tmp_path):
    log, reading = with_record(LOGS[pacer], rows, record, tmp_path)
    assert replayed(log, "logged", input=reading) == pytest.approx(totals(LOGS[pacer]), rel=1e-4)
    paced, unpaced = totals(LOGS[pacer], HELD)[0], totals(LOGS[None], HELD)[0]
    gained = replayed(log, "none", HELD, input=reading)[0] - paced
    assert gained == pytest.approx(unpaced - paced, rel=0.1) and unpaced > 1.5 * paced


def test_without_its_record_the_same_log_shows_no_gain():
    log = export(LOGS["throttle"], record=())
    assert replayed(log, "none", HELD)[0] == totals(LOGS["throttle"], HELD)[0]


def test_a_log_may_mark_its_throttled_candidates_with_a_paced_bid_of_0():
    made = LOGS["throttle"]
    log = export(made.assign(paced_bid=made.bid * made.entered), "retrieved", ["paced_bid"])
    assert replayed(log, "logged") == pytest.approx(totals(made), rel=1e-4)
    assert replayed(log, "none")[0] == totals(LOGS[None])[0]
    assert replayed(log, "none", HELD)[0] == totals(LOGS[None], HELD)[0]


@pytest.mark.parametrize("pacer", ["throttle", "shade"])
@pytest.mark.parametrize(
    ("served", "settings"),
    [
        ({"squashing": 0.6, "quality": True}, {"squashing": 0.6}),
        ({"squashing": 0.0}, {"squashing": 0.0}),
        ({"floor": 0.8}, {}),
        ({"one_each": True}, {"max_ads_per_advertiser": 1, "self_pricing": False}),
    ],
    ids=["squashed", "by bid alone", "floors", "advertisers"],
)
def test_it_holds_in_the_marketplaces_own_auction(pacer, served, settings):
    made, truth = retrieved(pacer, **served), retrieved(**served)
    columns = MAPPED["columns"] | ({"quality": "quality"} if "quality" in made else {})
    settings = settings | {"input": {"columns": columns}}
    assert replayed(export(made), "logged", **settings) == pytest.approx(totals(made), rel=1e-3)
    if served.get("squashing") != 0:  # Ranked by bid alone, some ads are never shown.
        gained = replayed(export(made), "none", HELD, **settings)[0] - totals(made, HELD)[0]
        assert gained == pytest.approx(totals(truth, HELD)[0] - totals(made, HELD)[0], rel=0.15)


def test_a_sweep_of_the_exponent_reads_the_prices_by_the_logs_own():
    made, truth = retrieved(squashing=0.5), retrieved()
    result = adpace.compare(
        export(made, record=()), SHEET, "none", seeds=1, sweep={"squashing": [0.5, 1]},
        clicks="expected", jobs=1, **QUICK,
    )  # fmt: skip
    before, after = (log.pctr[log.shown_at.notna()].sum() for log in (made, truth))
    change = result["arms"][1]["metrics"]["clicks"]["change"]
    assert change == pytest.approx(100 * (after / before - 1), abs=2) and change > 4


def test_the_order_of_a_logs_rows_does_not_matter():
    log = export(LOGS["throttle"])
    digests = {
        adpace.simulate(rows, SHEET, pacer="none", input=MAPPED, **QUICK)["digest"]
        for rows in (log, log.sample(frac=1, random_state=0))
    }
    assert len(digests) == 1


@pytest.mark.parametrize("rows", ["shown", "entered"])
@pytest.mark.parametrize("record", ["columns", "6h"])
@pytest.mark.parametrize("with_history", [False, True])
def test_a_live_window_gets_its_throttled_campaigns_back(rows, record, with_history, tmp_path):
    log, reading = with_record(LOGS["throttle"], rows, record, tmp_path)
    config = configure({"input": reading, **QUICK})
    sheet = load_campaigns(SHEET, config)
    history = learn_competition(load_log(log, config), config, sheet) if with_history else {}
    plan = Plan(competition=history, pacing=record_arrays(load_pacing(config) or {}))
    as_sent = configure({"input": reading if record == "columns" else {}})
    window = load_log(log, as_sent).chunk(0).slice(1_000, 900)  # The throttle is 0.3.
    campaigns = Campaigns.of(sheet, config.settings)
    batch = rebuild_window(window, config.settings, config.input, campaigns, plan)
    columns = candidates_of(batch)[1]
    held_out = columns["campaign"].filter(columns["multiplier"].to_numpy() == 0).to_pylist()
    made = LOGS["throttle"]
    throttled = ~made.entered & made.search_id.isin(window["id"].to_pylist())
    assert batch["id"] == window["id"] and set(held_out) == set(HELD)
    assert len(held_out) == pytest.approx(np.count_nonzero(throttled), rel=0.25)


def test_with_the_logs_floor_given_rivals_that_have_no_row_keep_their_slots():
    made = shown_logs.shown_ads(shown_logs.served(2_000, min_cpc=0.7))
    log, own = made[made.campaign.notna()], {"auction": {"min_cpc": 0.7}}
    logged = shown_logs.logged_by_campaign(log).sum().tolist()
    assert replayed(log, "none", min_cpc=0.7, input=own) == pytest.approx(logged, rel=0.01)
