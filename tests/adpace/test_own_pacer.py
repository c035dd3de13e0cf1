"""A user's own pacer: the ways to name it, and the messages when a pacer cannot go on."""

import json
import shutil
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

import adpace
from adpace.cli import main

EXAMPLE = Path(__file__).parents[2] / "examples" / "my_pacer.py"
RUN = ["simulate", "log.jsonl", "--campaigns=sheet.csv", "--set=window_seconds=3600", "--json"]
CANDIDATES = [
    {"campaign": "north", "bid": 0.8, "pctr": 0.5, "pcvr": 0.1},
    {"campaign": "south", "bid": 0.5, "pctr": 0.5},
]
BROKEN = """
import adpace
import numpy as np

class NanRules(adpace.Pacer):
    class Settings(adpace.Pacer.Settings):
        gain: float = 2.0

    def rules(self, state, outlook):
        return adpace.Rules(multiplier=np.array([1, np.nan]))

class NanState(NanRules):
    def start(self):
        return {"level": np.array([np.nan, 1])}

class NoRules(adpace.Pacer):
    pass
"""


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path])
    shutil.copy(EXAMPLE, tmp_path)
    Path("broken_pacers.py").write_text(BROKEN)
    searches = (
        {"id": f"s{hour}", "ts": f"2026-03-02T{hour:02}:30:00Z", "candidates": CANDIDATES}
        for hour in range(24)
    )
    Path("log.jsonl").write_text("".join(f"{json.dumps(search)}\n" for search in searches))
    sheet()
    yield
    for module in ("my_pacer", "broken_pacers"):
        sys.modules.pop(module, None)


def sheet(column="pacer", south=""):
    Path("sheet.csv").write_text(f"campaign,budget,{column}\nnorth,2,\nsouth,10,{south}\n")


def run(*flags, status=0):
    done = CliRunner().invoke(main, [*RUN, *flags], catch_exceptions=False)
    assert done.exit_code == status, done.stderr
    return done.stderr if status else json.loads(done.stdout)


def install(folder, monkeypatch):
    """What an installer leaves of a package that has the entry point."""
    (info := folder / "my_pacer-1.0.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: my-pacer\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[adpace.pacers]\nmine = my_pacer:MyPacer\n")
    monkeypatch.syspath_prepend(folder)


@pytest.mark.slow
def test_the_example_passes_every_check():
    assert adpace.check_pacer("my_pacer:MyPacer") is None


def test_a_module_in_the_working_folder_runs_with_its_own_settings():
    run("--pacer=my_pacer:MyPacer", "--set=my-pacer.step=0.25", "--out=run")
    rows = adpace.load("run").campaign_windows.to_pylist()
    north = [row for row in rows if row["campaign"] == "north"]
    for column in ("multiplier", "bid_factor"):
        assert [row[column] for row in north[:3]] == [1, 0.75, 0.5625]


@pytest.mark.parametrize("flag", ["--set", "--sweep"])
@pytest.mark.parametrize(
    "naming", ["--pacer=my_pacer:MyPacer", "--pacer=my-pacer --set=plugins=my_pacer:MyPacer"]
)
def test_compare_sets_and_sweeps_its_settings_beside_another_pacer(naming, flag):
    flags = ["--seeds=1", "--jobs=1", "--pacer=none", *naming.split(), flag, "my-pacer.step=0.25"]
    done = CliRunner().invoke(main, ["compare", *RUN[1:], *flags])
    assert done.exit_code == 0, done.stderr
    alone = run("--pacer=my_pacer:MyPacer", "--set=my-pacer.step=0.25")
    assert json.loads(done.stdout)["arms"][1]["digests"] == [alone["digest"]]


def test_compare_in_python_sets_and_sweeps_them_too():
    files, pacer = ("log.jsonl", "sheet.csv"), "my_pacer:MyPacer"
    given = {"window_seconds": 3600, "my-pacer.floor": 0.7}
    sweep = {"my-pacer.step": [0.1, 0.25]}
    result = adpace.compare(*files, ["none", pacer], seeds=1, jobs=1, sweep=sweep, **given)
    assert [arm["digests"] for arm in result["arms"][1:]] == [
        [adpace.simulate(*files, pacer=pacer, **given, **{"my-pacer.step": step})["digest"]]
        for step in (0.1, 0.25)
    ]


def test_an_entry_point_names_the_same_pacer(tmp_path, monkeypatch):
    install(tmp_path, monkeypatch)
    digest = run("--pacer=mine", "--set=mine.step=0.25")["digest"]
    assert digest == run("--pacer=my_pacer:MyPacer", "--set=my-pacer.step=0.25")["digest"]
    assert digest != run("--pacer=mine")["digest"]
    assert "Did you mean 'mine'?" in run("--pacer=mines", status=2)


@pytest.mark.parametrize("name", ["my-pacer", "my_pacer:MyPacer"])
def test_a_campaigns_file_may_name_a_listed_plugin(name):
    sheet(south=name)
    campaigns = run("--pacer=none", "--set=plugins=my_pacer:MyPacer")["campaigns"]
    assert [each["pacer"] for each in campaigns.values()] == ["none", name]


@pytest.mark.parametrize("name", ["my_pacer:MyPacer", "mine"])
def test_a_name_in_a_campaigns_file_never_imports_code(name, tmp_path, monkeypatch):
    install(tmp_path, monkeypatch)
    sheet(south=name)
    said = run("--pacer=none", status=2)
    assert f"campaign 'south' has the unknown pacer {name!r}" in said
    assert "`plugins`" in said
    assert "my_pacer" not in sys.modules

    run("--pacer=none", f"--set=plugins={name}")
    assert "my_pacer" in sys.modules


@pytest.mark.parametrize(
    ("pacer", "message"),
    [
        ("nowhere:Pacer", "cannot load pacer 'nowhere:Pacer': ModuleNotFoundError"),
        ("my_pacer:Missing", "has no attribute 'Missing'"),
        ("my_pacer:Field", "is not a subclass of adpace.Pacer"),
        ("broken_pacers:NoRules", "NoRules has no rules() method"),
        ("broken_pacers:NanRules", "multiplier to nan for campaign 'south'. Its settings are gain"),
        ("broken_pacers:NanState", "level to nan for campaign 'north'. Its settings are gain = 2"),
    ],
)
def test_a_pacer_that_cannot_run_is_named_with_its_fault(pacer, message):
    assert message in run(f"--pacer={pacer}", status=2)


@pytest.mark.parametrize(
    ("setting", "message"),
    [("stepp=0.1", "Did you mean 'my-pacer.step'?"), ("step=2", "step is 2: input should be less")],
)
def test_its_settings_are_checked(setting, message):
    assert message in run("--pacer=my_pacer:MyPacer", f"--set=my-pacer.{setting}", status=2)


@pytest.mark.parametrize("pacer", ["adaptive", "pid", "ros-joint"])
@pytest.mark.parametrize(
    ("column", "cell", "message"),
    [
        ("roi_form", "clicks", "campaign 'south' has roi_form clicks but no roi_target"),
        ("target_cpa", "5", "campaign 'south' has a target_cpa, but one of its candidates has no"),
    ],
)
def test_a_campaign_that_lacks_what_it_needs_is_named(pacer, column, cell, message):
    sheet(column, cell)
    assert message in run(f"--pacer={pacer}", status=2)
