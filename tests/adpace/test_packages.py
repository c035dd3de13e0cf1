"""adpace in a project that has its own `producers`, `streams` or `pacer`, and its public names."""

import json
import subprocess
import sys

import pytest

import adpace as api
from pacer.policies import base
from testbed.runs import adpace

RUN = ["log.csv", "--campaigns=campaigns.csv", "--json", "--set=window_seconds=21600"]
SIMULATE = "import adpace; print(adpace.simulate('log.csv', 'campaigns.csv')['impressions'])"
PLUGIN = """
import adpace
from streams.rates import HALF

class Half(adpace.Pacer):
    def rules(self, state, outlook):
        return adpace.Rules(multiplier=HALF)
"""


@pytest.fixture
def project(tmp_path):
    for name in ("pacer", "producers", "streams"):
        (tmp_path / name).mkdir()
        (tmp_path / name / "__init__.py").write_text("OWNER = 'user'")
    (tmp_path / "streams/rates.py").write_text("HALF = 0.5")
    (tmp_path / "pacer/half.py").write_text(PLUGIN)
    (tmp_path / "campaigns.csv").write_text("campaign,budget\nnorth,10\n")
    (tmp_path / "log.csv").write_text(
        "search_id,ts,campaign,bid,pctr\n"
        "1,2026-03-02T09:00Z,north,1,0.5\n1,2026-03-02T09:00Z,,0.6,0.5\n"
    )
    return tmp_path


def python(folder, code):
    return subprocess.run([sys.executable, "-c", code], cwd=folder, capture_output=True, text=True)


def test_a_command_runs_none_of_the_users_packages(project):
    (project / "producers/__init__.py").write_text("raise SystemExit('it ran')")
    (project / "pacer/engine.py").write_text("raise SystemExit('it ran')")
    assert json.loads(adpace("simulate", *RUN, cwd=project).stdout)["impressions"] == 1


def test_workers_load_a_plugin_from_such_a_folder(project, kafka):
    done = adpace("stream", *RUN, "--pacer=pacer.half:Half", "--kafka", kafka, cwd=project)
    summary = json.loads(done.stdout)
    assert (summary["searches"], summary["impressions"]) == (1, 0)


@pytest.mark.slow
@pytest.mark.parametrize("module", ["engine", ""])
def test_a_plugin_that_ours_would_hide_is_named(project, module):
    (project / f"pacer/{module or '__init__'}.py").write_text(PLUGIN)
    name = f"pacer.{module}".rstrip(".")
    done = adpace("simulate", *RUN, f"--pacer={name}:Half", cwd=project, status=2)
    assert f"{project / 'pacer'} has the name of adpace's own package" in done.stderr


@pytest.mark.slow
def test_python_works_there_and_the_users_packages_stay_theirs(project):
    code = f"""import streams; {SIMULATE}
import pacer.half, producers
adpace.check_pacer(pacer.half.Half)
print(streams.OWNER, producers.OWNER, pacer.OWNER)"""
    done = python(project, code)
    assert done.stdout.split() == ["1", "user", "user", "user"], done.stderr


@pytest.mark.parametrize(
    ("file", "text", "cause"),
    [
        ("producers/kafka.py", "", "both have a 'kafka'"),
        ("producers/__init__.py", "log = 1", "both have a 'log'"),
        ("producers/__init__.py", "1 / 0", "fails to load"),
    ],
)
def test_where_it_cannot_the_error_names_the_folder(project, file, text, cause):
    (project / file).write_text(text)
    error = python(project, SIMULATE).stderr.splitlines()[-1]
    assert error.startswith(f"ImportError: {project / 'producers'} has the name")
    assert cause in error
    assert "Rename it" in error


def test_a_single_file_of_such_a_name_is_named_too(tmp_path):
    (tmp_path / "streams.py").touch()
    assert f"ImportError: {tmp_path / 'streams.py'} has" in python(tmp_path, SIMULATE).stderr


def test_every_released_name_is_still_there():
    released = "AdpaceError InputError Pacer Result Rules check_pacer compare load simulate"
    assert set(released.split()) <= set(api.__all__)
    assert all(getattr(api, name) is not None for name in api.__all__)
    in_base = """Array CONSTRAINTS Campaigns Checked Curves Floats MIN_SPEND Memory Outcome Outlook
        Pacer ROI_TARGET Rules Settings TARGET_CPA Tally WIN_UNITS column"""
    assert set(in_base.split()) <= vars(base).keys()
    assert (api.Outlook, api.MIN_SPEND) == (base.Outlook, base.MIN_SPEND)
