import json
from statistics import fmean

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import adpace
from adpace.cli import main
from adpace.comparison import Comparison
from adpace.comparison.conclusion import conclude
from adpace.comparison.intervals import Change, change_across_days, paired_change
from adpace.comparison.runner import Run
from adpace.config import configure
from adpace.inputs import load_log
from pacer.errors import InputError
from producers.readers.labels import read_labels
from tests.shown_logs import served, sheet_for, shown_ads

QUICK = {"window_seconds": 7200, "clicks": "random"}
ONE_DAY = served(900)
LOG = ONE_DAY.assign(ts=ONE_DAY.ts + pd.to_timedelta(ONE_DAY.index // 6 % 3, "D"))
SHEET = sheet_for(LOG, 0.2).assign(Team=["<b>north", "south", None] * 4)


@pytest.fixture(scope="module")
def result():
    return adpace.compare(LOG, SHEET, ["budget-time"], seeds=2, jobs=1, by="team", **QUICK)


@pytest.mark.slow
def test_each_campaign_and_group_has_the_change_that_simulate_gives(result):
    before, after = (
        pd.DataFrame(
            {name: own["clicks"] for name, own in run["campaigns"].items()}
            for run in (adpace.simulate(LOG, SHEET, pacer=pacer, seed=s, **QUICK) for s in (0, 1))
        )
        for pacer in ("none", "budget-time")
    )
    arm, gain = result["arms"][1], after.mean() - before.mean()
    for name, own in arm["campaigns"].items():
        assert own["clicks"]["mean"] == after[name].mean()
        assert own["clicks"]["change"] == pytest.approx(100 * gain[name] / before[name].mean())
    assert gain[arm["winners"]].tolist() == gain[gain > 0].nlargest(5).tolist() != []
    assert gain[arm["losers"]].tolist() == gain[gain < 0].nsmallest(5).tolist() != []
    assert list(arm["groups"]) == ["(empty)", "<b>north", "south"]
    south = SHEET.campaign[SHEET.Team == "south"]
    change = paired_change(before[south].sum(axis=1), after[south].sum(axis=1))
    assert arm["groups"]["south"]["clicks"]["high"] == pytest.approx(change.high)
    assert result.by_campaign().num_rows == 2 * 12 * 4
    assert "<b>" not in result._repr_html_() and "&lt;b&gt;north" in result._repr_html_()


def test_several_days_give_an_interval_around_the_whole_change(result):
    baseline, arm = (each["metrics"]["spend"]["mean"] for each in result["arms"])
    spend = result["arms"][1]["across_days"]["spend"]
    assert result["days"] == 3
    assert spend["low"] < spend["change"] == pytest.approx(100 * (arm / baseline - 1))
    assert "across 3 days" in repr(result)


def test_days_of_one_size_give_the_t_interval_and_a_tiny_day_hardly_counts():
    def across(before, after):
        return change_across_days(np.array([before]), np.array([after]), lambda sums: sums[0])

    days = [110, 120, 130]
    assert across([100] * 3, days).high == pytest.approx(paired_change([100] * 3, days).high)
    assert across([100, 100, 100, 0], [*days, 1]).high < 45
    assert across([100, 0], [110, 0]) == Change(pytest.approx(10))


def test_the_command_groups_by_budget_and_ends_with_the_verdict_and_the_leader(tmp_path):
    shown_ads(ONE_DAY).to_csv(tmp_path / "log.csv", index=False)
    sheet_for(ONE_DAY).to_csv(tmp_path / "sheet.csv", index=False)
    flags = f"--campaigns {tmp_path}/sheet.csv --out {tmp_path}/out --by budget --seeds 1 --jobs 1"
    flags += " --pacer none --sweep bid_scale=1,0.5 --set window_seconds=7200"
    done = CliRunner().invoke(main, ["compare", f"{tmp_path}/log.csv", *flags.split()])
    *_, verdict, conclusion = done.stdout.splitlines()
    assert verdict.endswith("gives the log's impressions, clicks and spend within 1%.")
    assert conclusion.startswith("none bid_scale=1 leads on clicks (+")
    assert "Biggest winners and losers" in done.stdout and "across" not in done.stdout
    saved = Comparison.load(tmp_path / "out")
    groups = saved["arms"][0]["groups"]
    assert [group["campaigns"] for group in groups.values()] == [3, 3, 3, 3]
    assert next(iter(groups)).startswith(f"{sheet_for(ONE_DAY).budget.min():g} to ")

    stored = json.loads((tmp_path / "out/comparison.json").read_text())
    for key in ("days", "by", "validation", "conclusion"):
        del stored[key]
    for arm in stored["arms"]:
        for key in ("campaigns", "winners", "losers", "groups", "across_days"):
            del arm[key]
    (tmp_path / "out/comparison.json").write_text(json.dumps(stored))
    assert repr(Comparison.load(tmp_path / "out")) == saved.grid().text()


def test_a_column_that_the_sheet_lacks_is_named_before_the_log_is_read():
    with pytest.raises(InputError, match=r"no column 'teem'.*'Team'"):
        adpace.compare("missing.csv", SHEET, by="teem")


def test_a_label_comes_from_the_campaigns_own_row_of_a_report(tmp_path):
    (path := tmp_path / "report.csv").write_text(
        "Campaign report\nCampaign,Ad group,Budget,Labels\n"
        "Boots,,100,shoes\nBoots,Rain,,wet\nHoses,,50,\nTotal: Account,,150,\n"
    )
    assert read_labels(path, "Labels", configure({}).input) == {"Boots": "shoes"}


@pytest.mark.parametrize(
    ("settings", "sweep"),
    [
        ({}, {"budget_scale": [0.5, 2]}),
    ],
)
def test_a_rehearsal_and_the_what_ifs_can_be_swept(settings, sweep):
    log, settings = load_log(ONE_DAY, configure({})), QUICK | settings
    result = adpace.compare(log, SHEET, "adaptive", seeds=1, jobs=1, sweep=sweep, **settings)
    ((key, values),) = sweep.items()
    for arm, windows, value in zip(result["arms"], result.windows, values, strict=True):
        alone = adpace.simulate(log, SHEET, pacer="adaptive", **settings | {key: value})
        assert arm["digests"] == [alone["digest"]]
        assert sum(windows["spend"]) == pytest.approx(alone["spend"])
    assert result["arms"][0]["digests"] != result["arms"][1]["digests"]


def concluded(**arms):
    """Each arm is its clicks by seed, its revenue and its pacing error."""

    def run(clicks, spend, error):
        figures = {"clicks": clicks, "spend": spend, "impressions": 1_000}
        windows = {name: np.array([value]) for name, value in (figures | {"day": 0}).items()}
        return Run(figures | {"cpc": clicks and spend / clicks, "pacing_error": error}, windows, {})

    runs = [[run(each, *rest) for each in clicks] for clicks, *rest in arms.values()]
    return conclude(list(arms), runs)


def test_the_closing_sentence_names_the_leader_and_claims_only_what_is_clear():
    base = [100, 100, 100], 50, 0.2
    assert concluded(base=base, good=([110, 110, 110], 49.5, 0.1)) == (
        "good leads on clicks (+10.0% against base); it does better on CPC (-10.0%) and pacing "
        "error (-50.0%), and gives up ground on revenue (-1.0%)."
    )
    assert concluded(base=base, even=([80, 80, 80], 40, 0.1)) == (
        "base leads on clicks (+25.0% against even); it does better on revenue (+25.0%), and "
        "gives up ground on pacing error (+100.0%)."
    )
    lucky = [90, 104, 112]
    assert fmean(lucky) > 100
    assert concluded(base=base, lucky=(lucky, 50, 0.2)) == (
        "Neither lucky nor base is clearly ahead on clicks; lucky gives up nothing that is clear."
    )
    close = concluded(base=base, a=([120, 121, 122], 50, 0.2), b=([121, 119, 122], 50, 0.2))
    assert close.startswith("a leads") and "b is too close to tell apart" in close
    assert concluded(base=([0], 0, 0), other=([0], 0, 0)).startswith("No arm won a click")
