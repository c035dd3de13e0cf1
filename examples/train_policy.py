"""Train a bidding policy in adpace/Pacing-v0, and set it beside `auto` on another market.

    pip install 'adpace[gym]'
    python train_policy.py --out trained
    adpace compare LOG --campaigns FILE --pacer auto --pacer train_policy:Trained \\
        --set window_seconds=600 --set trained.file=trained/policy.json

The policy is a line of seven weights, and the cross-entropy method fits it: try some weights, keep
the best, and draw the next ones around those. docs/how-to/train-a-policy.md has the results.
"""

import argparse
import csv
import json
import subprocess
import sys
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np
from numpy.typing import NDArray

import adpace
from adpace.gym import PolicyPacer

Numbers = NDArray[Any]
WINDOW_SECONDS, WEIGHTS, POPULATION, BEST = 600, 7, 16, 4


def policy(weights: Numbers, observation: Numbers) -> Numbers:
    """The line gives the log of the factor on the recent multiplier. Weights of 0 never pace."""
    time_left, share_left, budget_left, last, pace, recent_pace, recent = observation.T
    terms = [
        np.log(recent_pace + 0.1),
        np.log(pace + 0.1),
        np.log((last + 0.01) / (recent + 0.01)),
        budget_left - share_left,
        time_left - share_left,
        share_left,
        np.ones(len(observation)),
    ]
    return np.clip(recent * np.exp(weights @ terms), 0.01, 1)


class Trained(PolicyPacer):
    name = "trained"

    class Settings(PolicyPacer.Settings):
        file: str = "policy.json"

    def __init__(self, campaigns: adpace.Campaigns, settings: Any) -> None:
        super().__init__(campaigns, settings)
        self.weights = np.array(json.loads(Path(settings.file).read_text()))

    def act(self, observation: Numbers) -> Numbers:
        return policy(self.weights, observation)


class Market:
    """A generated day with tight budgets. The policy gets every fourth campaign."""

    def __init__(self, folder: Path, seed: int, searches: int, campaigns: int) -> None:
        flags = [f"--searches={searches}", f"--campaigns={campaigns}", f"--seed={seed}"]
        command = [sys.executable, "-m", "adpace", "generate", "--market=tight", *flags]
        subprocess.run([*command, "--out", folder], check=True, stdout=subprocess.DEVNULL)
        self.log, self.sheet = folder / "searches.parquet", folder / "campaigns.csv"
        with self.sheet.open(newline="") as file:
            self.rows = list(csv.DictReader(file))
        self.chosen = [row["campaign"] for row in self.rows[::4]]


def train(market: Market, generations: int) -> Numbers:
    envs = gymnasium.make_vec(
        "adpace/Pacing-v0",
        POPULATION,
        log=market.log,
        campaigns=market.sheet,
        controlled=market.chosen,
        pacer="adaptive",
        clicks="random",
        window_seconds=WINDOW_SECONDS,
    )
    luck, mean, spread = np.random.default_rng(0), np.zeros(WEIGHTS), np.full(WEIGHTS, 0.2)
    for generation in range(generations):
        tried, returns = luck.normal(mean, spread, (POPULATION, WEIGHTS)), np.zeros(POPULATION)
        observations, _ = envs.reset(seed=[generation] * POPULATION)  # All meet the same luck.
        over = np.zeros(POPULATION, bool)
        while not over.all():
            actions = np.array([*map(policy, tried, observations)])
            observations, rewards, over, _, _ = envs.step(actions)
            returns += rewards
        best = tried[np.argsort(returns)[-BEST:]]
        mean, spread = best.mean(0), 0.7 * spread + 0.3 * best.std(0)
        print(f"Generation {generation + 1}: mean return {returns.mean():.3f}", file=sys.stderr)
    return mean


def report(market: Market, file: Path, seeds: int) -> None:
    """Each pacer in turn has the chosen campaigns, and the others stay with `adaptive`."""
    settings: dict[str, Any] = {"window_seconds": WINDOW_SECONDS, "clicks": "random"}
    settings |= {"pacer": Trained, "trained": {"file": str(file)}}  # The sheet's cells decide.
    budgets = {row["campaign"]: float(row["budget"]) for row in market.rows[::4]}
    print("| Pacer | Return | Clicks | Budget spent | Overdelivery |\n|---|---|---|---|---|")
    for pacer in ("none", "adaptive", "auto", "trained"):
        rows = [
            row | {"pacer": pacer if row["campaign"] in market.chosen else "adaptive"}
            for row in market.rows
        ]
        runs = [adpace.simulate(market.log, rows, seed=seed, **settings) for seed in range(seeds)]
        won = [
            row
            for run in runs
            for row in run.campaign_windows.to_pylist()
            if row["campaign"] in budgets
        ]
        clicks, spend, over = (
            sum(row[name] for row in won) / seeds for name in ("clicks", "spend", "overdelivery")
        )
        returned = sum(paid_value(row) / budgets[row["campaign"]] for row in won) / seeds
        spent = spend / sum(budgets.values())
        print(f"| `{pacer}` | {returned:.2f} | {clicks:,.0f} | {spent:.1%} | {over / spend:.2%} |")


def paid_value(won: dict[str, Any]) -> float:
    """As the reward has it: a window's value, less the part that could not be billed."""
    cost = won["spend"] + won["overdelivery"]
    return won["value"] * (won["spend"] / cost if cost else 1)


def main() -> None:
    parser = argparse.ArgumentParser(description="Train a bidding policy, and judge it.")
    parser.add_argument("--out", type=Path, required=True, help="a folder to write to")
    parser.add_argument("--generations", type=int, default=8)
    parser.add_argument("--searches", type=int, default=40_000)
    parser.add_argument("--campaigns", type=int, default=40)
    parser.add_argument("--seeds", type=int, default=3, help="runs of each pacer in the report")
    given = parser.parse_args()

    seen, unseen = (
        Market(given.out / name, seed, given.searches, given.campaigns)
        for name, seed in (("training", 0), ("unseen", 301))
    )
    file = given.out / "policy.json"
    file.write_text(json.dumps(train(seen, given.generations).tolist()))
    report(unseen, file, given.seeds)


if __name__ == "__main__":
    main()
