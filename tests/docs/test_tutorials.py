"""Each tutorial works from its own text, and prints what it shows."""

import ast
import json
import re
import time

import pytest

import adpace
from tests.docs.tutorials import INSTALL, ROOT, STEP, TUTORIALS, follow, reading

LIVE = ROOT / "docs/tutorials/shadow-then-steer.md"
RENEW = "If the new output is right, run: python -m tests.docs.tutorials"


def words(output):
    """Without digests, and without the campaigns, of which a short run may bill only some."""
    output = re.sub(r"\b([0-9a-f]{64}|north|south|west)\b", "", output)
    return set(re.findall(r"[a-z_/]{2,}", output, re.I))


@pytest.mark.slow
@pytest.mark.parametrize("page", sorted({*TUTORIALS} - {LIVE}), ids=lambda page: page.stem)
def test_a_replayed_tutorial_prints_exactly_what_it_shows(page, tmp_path):
    with reading(tmp_path) as reader:
        steps = [*follow(page.read_text(), reader)]
    assert len(steps) >= 2
    for step, printed in steps:
        assert printed == step["output"], RENEW


def test_the_live_tutorial_prints_what_it_shows_but_for_the_figures(java, tmp_path, monkeypatch):
    # No budget day may end during its six hours of searches.
    monkeypatch.setenv("ADPACE_RESET_MINUTE", str((int(time.time()) // 3600 + 12) % 24 * 60))
    with reading(tmp_path, {"--seconds 30": "--seconds 5"}) as reader:
        steps = [*follow(LIVE.read_text(), reader)]
    for step, printed in steps:
        assert words(printed) == words(step["output"]), RENEW
    (sent,) = (json.loads(printed) for step, printed in steps if "ad_server" in step["commands"])
    billed = re.findall(r"^\d{4}-\d\d-\d\d +\w+ +[\d,.]+ +([\d.]+)", steps[-1][1], re.M)
    assert sum(map(float, billed)) == pytest.approx(sent["spend"], abs=0.005 * len(billed) + 1e-6)
    assert sent["spend"] > 0


@pytest.mark.parametrize("page", TUTORIALS, ids=lambda page: page.stem)
def test_a_tutorial_starts_from_a_clone_and_uses_only_public_names(page):
    text = page.read_text()
    steps = [*STEP.finditer(text)]
    assert steps[0]["commands"].startswith(INSTALL)
    assert sum(step[0].count("```") for step in steps) == text.count("```")  # None is passed over.
    for code in (step["content"] for step in steps if step["file"]):
        for node in ast.walk(ast.parse(code)):
            if isinstance(node, ast.Import | ast.ImportFrom):
                assert not re.search(r"\b(pacer|producers|streams|adpace\.)", ast.unparse(node))
        assert set(re.findall(r"\badpace\.(\w+)", code)) <= set(adpace.__all__)
