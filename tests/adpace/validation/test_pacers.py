import numpy as np
import pytest
from click.testing import CliRunner

import adpace
from adpace.cli import main
from tests.adpace.validation.reports import causes, validated
from tests.shown_logs import served, sheet_for, shown_ads


class Mornings(adpace.Pacer):
    """Lets campaigns in for one half of the day."""

    name = "mornings"
    in_the_morning = True

    def rules(self, state, outlook):
        is_morning = outlook.share_left > 0.5 + 1e-9
        return adpace.Rules(throttle=np.where(is_morning == self.in_the_morning, 1.0, 0.0))


class Evenings(Mornings):
    name = "evenings"
    in_the_morning = False


def test_a_copy_of_the_logs_pacer_matches_and_another_does_not():
    log = served(2_400)
    log.loc[log.ts.dt.hour >= 12, ["shown_at", "price", "clicked"]] = None, np.nan, False
    copy, other = (validated(log, pacer=pacer) for pacer in (Mornings, Evenings))
    assert (causes(copy), copy["matches"]) == ([], True)
    assert copy["pacer"].endswith(":Mornings")
    assert (other["matches"], causes(other)) == (False, ["pacer"])
    assert "has 0% of its spend and the log 100%" in other["causes"][0]["message"]
    assert validated(log)["total"]["impressions"]["gap"] > 50  # Until budgets end.


@pytest.mark.parametrize("flags", [["--pacer", "adaptive"], ["--set", "pacer=adaptive"]])
def test_the_command_replays_the_pacer_that_it_is_given(tmp_path, flags):
    log = served(300)
    log.to_csv(tmp_path / "log.csv", index=False)
    sheet_for(log).to_csv(tmp_path / "sheet.csv", index=False)
    command = ["validate", str(tmp_path / "log.csv"), "--campaigns", str(tmp_path / "sheet.csv")]
    done = CliRunner().invoke(main, [*command, *flags, "--set", "window_seconds=1800"])
    assert "With the pacer adaptive, the replay" in done.stdout


def shaded(**rules):
    """A log of shown ads whose pacer halved the bids of half the campaigns."""
    log = shown_ads(served(2_000, **rules))
    log["paced_bid"] = log.bid
    log.loc[log.campaign.isin([f"c{number}" for number in range(6)]), "bid"] *= 2
    return log


def test_a_log_with_a_pacing_record_is_replayed_under_its_own_pacer():
    report = validated(shaded())
    assert (report["pacer"], report["matches"]) == ("logged", True)
    assert report["verdict"].startswith("With the log's own pacing")
    assert not validated(shaded(), pacer="none")["matches"]


def test_the_auction_is_fitted_to_the_paced_bids():
    report = validated(shaded(squashing=0.7, min_cpc=(0.7, 0.85, 0, 0.7, 0.95)))
    assert causes(report) == ["squashing", "floors"]
    assert report["floors"] == {"min_cpc": {"q0": 0.7, "q1": 0.85, "q3": 0.7, "q4": 0.95}}
    assert abs(report["with_settings"]["spend"]["gap"]) < 0.1


def test_the_advice_keeps_the_advertisers_own_bid_in_bid():
    report = validated(shaded().drop(columns="paced_bid"))
    advice = report["causes"][causes(report).index("ranking")]["message"]
    assert "own bid in `bid`" in advice
    assert "`paced_bid`" in advice


def test_a_log_that_was_paced_and_has_no_record_is_no_match():
    log = shown_ads(served(2_000))
    report = validated(log, sheet_for(log, 1))  # Every budget is spent, and lasts until midnight.
    assert (causes(report), report["matches"]) == (["paced"], False)
    assert "--pacing" in report["causes"][0]["message"]
    assert "a pacer with no record" in report["verdict"]
