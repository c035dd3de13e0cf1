import json
import runpy
from pathlib import Path

import numpy as np
import pytest

import adpace.gym
from tests.adpace.gym.test_environment import play

EXAMPLE = runpy.run_path(str(Path(__file__).parents[3] / "examples" / "train_policy.py"))


@pytest.mark.slow
def test_it_trains_a_policy_that_is_reported_by_its_reward_and_enters_compare(tmp_path, capsys):
    market, file = EXAMPLE["Market"](tmp_path, 0, 4000, 8), tmp_path / "policy.json"
    weights = EXAMPLE["train"](market, 1)
    assert np.abs(weights).max() > 0
    file.write_text(json.dumps(weights.tolist()))
    EXAMPLE["report"](market, file, 1)
    rows = [line.split("|") for line in capsys.readouterr().out.splitlines()[2:]]
    returns = {row[1].strip(" `"): float(row[2]) for row in rows}
    assert list(returns) == ["none", "adaptive", "auto", "trained"]

    given = {"pacer": "adaptive", "clicks": "random", "window_seconds": 600}
    env = adpace.gym.PacingEnv(market.log, market.sheet, market.chosen, **given)
    steps = play(env, 0, lambda observation: EXAMPLE["policy"](weights, observation))
    assert returns["trained"] == pytest.approx(sum(reward for reward, _ in steps), abs=0.005)
    assert returns["trained"] != returns["none"]

    settings = {"window_seconds": 600, "trained": {"file": str(file)}, "seeds": 1, "jobs": 1}
    pacers = ["none", EXAMPLE["Trained"]]
    unpaced, paced = adpace.compare(market.log, market.sheet, pacers, **settings)["arms"]
    assert paced["digests"] != unpaced["digests"]
