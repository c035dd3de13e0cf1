"""The README's first example works on both kinds of log."""

import re
import shlex

import pytest
from click.testing import CliRunner

from adpace.cli import main
from tests.docs.tutorials import ROOT

EXAMPLE = (ROOT / "README.md").read_text().partition("## Your own log")[2]


def block(language):
    return re.search(rf"```{language}\n(.*?)```", EXAMPLE, re.S)[1]


@pytest.mark.slow
@pytest.mark.parametrize("flag", ["", "--shown-only"])
def test_it_takes_a_whole_log_and_one_of_shown_ads(flag, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    commands = (
        block("sh").replace("\\\n", "").replace("--searches 200000", f"--searches 3000 {flag}")
    )
    said = {}
    for line in commands.splitlines():
        _, name, *arguments = shlex.split(line, comments=True)
        fewer = ["--set", "window_seconds=3600"] if name in ("compare", "simulate") else []
        done = CliRunner().invoke(main, [name, *arguments, *fewer])
        assert done.exit_code == 0, done.output
        said[name] = done.output
    for name in ("inspect", "simulate"):
        assert ("shown ads" in said[name]) == bool(flag), said[name]
    assert "Lost to rank" in said["explain"] and (tmp_path / "runs/day/report.html").is_file()
    exec(block("python"), {})
    clicks, spend, pacing_error = map(float, capsys.readouterr().out.split())
    assert min(clicks, spend, pacing_error) > 0
