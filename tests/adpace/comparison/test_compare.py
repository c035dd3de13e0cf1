import json
import os
import sys
import time
from statistics import fmean, stdev

import numpy as np
import psutil
import pyarrow as pa
import pytest
from click.testing import CliRunner

import adpace
from adpace.cli import main
from adpace.comparison import Comparison
from adpace.comparison.arms import sweep_from_flags
from adpace.comparison.intervals import Change, paired_change, t_quantile
from adpace.comparison.parallel import run_all
from pacer.errors import InputError, RunError
from producers.market import Market
from producers.writers import write_campaigns, write_log

HOURLY = {"window_seconds": 3600}
forks = pytest.mark.skipif(sys.platform != "linux", reason="workers are processes only on Linux")


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder, market = tmp_path_factory.mktemp("market"), Market(2_000, 10)
    write_log(market.batches(), folder / "searches.parquet")
    write_campaigns(market.campaigns(), folder / "campaigns.csv")
    return folder / "searches.parquet", folder / "campaigns.csv"


@pytest.fixture(scope="module")
def result(files):
    return adpace.compare(*files, ["none", "adaptive"], seeds=3, seed=7, clicks="random", **HOURLY)


def command(files, *flags):
    given = ["compare", files[0], "--campaigns", files[1], "--set", "window_seconds=3600", *flags]
    return CliRunner().invoke(main, list(map(str, given)))


def names(files, *pacers, **given):
    result = adpace.compare(*files, pacers, seeds=1, jobs=1, **HOURLY, **given)
    return [arm["name"] for arm in result["arms"]]


@pytest.mark.parametrize(
    ("freedom", "t"), [(1, 12.7062), (2, 4.3027), (3, 3.1824), (4, 2.7764), (29, 2.0452)]
)
def test_t_quantiles_are_the_tabled_ones(freedom, t):
    assert t_quantile(freedom) == pytest.approx(t, abs=5e-5)


def test_an_interval_is_over_each_seeds_own_change():
    change = paired_change([100, 200, 400], [110, 240, 520])
    assert (change.percent, change.high) == pytest.approx((20, 20 + 4.3027 * 10 / 3**0.5), 1e-4)
    assert paired_change([100], [90]) == Change(-10)
    assert paired_change([100, 0], [90, 5]) == paired_change([1, 1], [1, None]) == Change()


def test_the_settings_have_a_table_for_each_pacer_that_ran(result):
    assert (result.settings["pacer"], result.settings["adaptive"]["budget_step"]) == ("none", 0.01)
    assert "pid" not in result.settings


def test_each_run_is_the_one_that_simulate_gives(files, result):
    runs = {
        pacer: [
            adpace.simulate(*files, pacer=pacer, seed=seed, clicks="random", **HOURLY)
            for seed in (7, 8, 9)
        ]
        for pacer in ("none", "adaptive")
    }
    for arm in result["arms"]:
        assert arm["digests"] == [run["digest"] for run in runs[arm["name"]]]
    changes = [100 * (b["cpc"] / a["cpc"] - 1) for a, b in zip(*runs.values(), strict=True)]
    cpc = result["arms"][1]["metrics"]["cpc"]
    assert cpc["change"] == pytest.approx(fmean(changes))
    assert cpc["high"] - cpc["low"] == pytest.approx(2 * 4.3027 * stdev(changes) / 3**0.5, 1e-4)
    assert sum(result.windows[1]["spend"]) == pytest.approx(
        fmean(run["spend"] for run in runs["adaptive"])
    )


def test_the_command_prints_the_same_on_one_core_and_saves_it(files, result, tmp_path):
    flags = "--pacer none --pacer adaptive --seeds 3 --seed 7 --set clicks=random --jobs 1 --json"
    printed = command(files, *flags.split(), "--out", tmp_path)
    saved = Comparison.load(tmp_path)
    assert json.loads(printed.stdout) == result.summary == saved.summary
    assert saved.windows == result.windows
    assert [path.name for path in tmp_path.iterdir()] == ["comparison.json"]


def test_a_narrow_table_cuts_no_figure_short(result, monkeypatch):
    monkeypatch.setenv("COLUMNS", "40")
    for row in result.grid().rows:
        assert all(line in repr(result) for cell in row for line in cell.split("\n"))


def test_it_converts_to_frames(result):
    table = result.to_arrow()
    assert table.column_names == ["arm", "pacer", "metric", "mean", "change", "low", "high"]
    clicks = result.to_pandas().query("arm == 'adaptive' and metric == 'clicks'")
    assert clicks["low"].item() == result["arms"][1]["metrics"]["clicks"]["low"]
    assert result.to_polars().shape == table.shape


def test_it_says_when_seeds_cannot_vary_the_result(files):
    shown = command(files, "--pacer", "adaptive", "--seeds", 2, "--set", "clicks=expected").stdout
    assert "Seeds do not vary this result" in shown
    assert "±" not in shown


def test_a_pacer_defined_on_the_spot_runs_and_its_name_is_escaped(files):
    class Half(adpace.Pacer):
        def rules(self, state, outlook):
            return adpace.Rules(multiplier=0.5)

    result = adpace.compare(*files, [Half], seeds=1, **HOURLY)
    assert result["arms"][1]["metrics"]["impressions"]["change"] < -10
    assert "&lt;locals&gt;.Half" in result._repr_html_()
    assert "<locals>" not in result._repr_html_()


def test_a_sweep_multiplies_only_the_arms_that_it_can_change(files):
    sweep = {"adaptive.budget_step": np.array([0.01, 0.1]), "reserve": [0, 0.01]}
    assert names(files, "none", "adaptive", sweep=sweep) == [
        *(f"none reserve={reserve}" for reserve in (0, 0.01)),
        *(f"adaptive budget_step={s} reserve={r}" for s in (0.01, 0.1) for r in (0, 0.01)),
    ]
    assert names(files, "none", "adaptive", roi_form="clicks", sweep={"roi_target": [1, 2]}) == [
        *("none", "adaptive roi_target=1", "adaptive roi_target=2")
    ]


def test_swept_values_reach_the_run_and_the_table(files):
    sweep = {"min_spend": [0.5, "baseline"]}
    result = adpace.compare(*files, "adaptive", seeds=1, sweep=sweep, **HOURLY)
    alone = adpace.simulate(*files, pacer="adaptive", min_spend="baseline", **HOURLY)
    assert result["arms"][0]["digests"] != result["arms"][1]["digests"] == [alone["digest"]]
    assert set(result.to_arrow()["min_spend"].to_pylist()) == {"0.5", "baseline"}


def test_sweep_flags_take_words_numbers_and_lists():
    assert sweep_from_flags(["a=1, 2.5", "b=ctr,uniform", "c=[1,0.5],[1]", "a=3"]) == {
        "a": [1, 2.5, 3],
        "b": ["ctr", "uniform"],
        "c": [[1, 0.5], [1]],
    }


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--pacer none", "nothing to compare"),
        ("--pacer none --pacer adaptiv", "Did you mean 'adaptive'"),
        ("--sweep reserve", "--sweep takes KEY=A,B,C"),
        ("--sweep reserve=1,,2", "--sweep takes KEY=A,B,C"),
        ("--sweep reserv=1,2", "Did you mean 'reserve'"),
        ("--sweep reserve=1,-2", "reserve is -2"),
        ("--sweep seed=1,2", "use --seeds"),
        ("--pacer none --sweep adaptive.roi_step=1,2", "none of the pacers"),
        ("--sweep roi_form=none,clicks", "no roi_target"),
    ],
)
def test_a_mistake_is_named_before_the_log_is_read(files, tmp_path, flags, message):
    done = command((tmp_path / "missing.csv", files[1]), *flags.split(), "--out", tmp_path / "new")
    assert (done.exit_code, done.stdout) == (2, "")
    assert message in done.stderr
    assert not (tmp_path / "new").exists()


def test_each_warning_is_given_once(files, caplog):
    campaigns = pa.table({"campaign": ["c01", "c02"], "budget": [5, 5], "pacer": ["none", None]})
    adpace.compare(files[0], campaigns, ["none", "adaptive"], seeds=2, jobs=2, **HOURLY)
    own, unknown = caplog.messages
    assert "1 of its 2 campaigns their own pacer" in own
    assert "8 campaigns are not in the campaigns file" in unknown


@pytest.mark.parametrize("text", ["{", "[]", '{"format_version": 1}', '{"format_version": 2}'])
def test_a_damaged_or_newer_file_is_refused(tmp_path, text):
    (tmp_path / "comparison.json").write_text(text)
    with pytest.raises(InputError, match=r"damaged|format version 2"):
        Comparison.load(tmp_path)


@forks
def test_a_failure_stops_the_other_workers():
    def fail():
        raise InputError("no good")

    before = set(psutil.Process().children())
    with pytest.raises(InputError, match="no good"):
        run_all([fail, lambda: time.sleep(3600)], jobs=2)
    assert set(psutil.Process().children()) <= before


@forks
def test_a_worker_that_dies_is_an_error_and_not_a_hang():
    with pytest.raises(RunError, match="died"):
        run_all([lambda: os._exit(9), lambda: 1], jobs=2)


def test_threads_give_the_answers_in_order_where_there_is_no_fork(monkeypatch):
    monkeypatch.setattr(sys, "platform", "darwin")
    assert run_all([os.getpid, lambda: 2, lambda: 3], jobs=2) == [os.getpid(), 2, 3]
