"""The engine on prepared arrays, beside rlbidder's simulator and beside one NumPy pass."""

import importlib
import subprocess
import sys
import types
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.rows import Row, median_seconds
from pacer.auction.searches import Searches
from pacer.engine.engine import Engine
from pacer.model.campaigns import Campaign, Campaigns
from pacer.model.plan import Plan
from pacer.model.rules import Rules
from pacer.model.settings import Settings
from pacer.policies.registry import built_in

AUCTIONS, BIDDERS, WINDOWS = 500_000, 48, 48
FACTORS = (1.0, 0.8, 0.6)
RESERVE = 0.0001


def load_peer(folder: Path) -> Any:
    """Only its simulator and constants: the rest of the package needs PyTorch."""
    if not (folder / "peer" / "rlbidder").exists():
        install = ["install", "--quiet", "--no-deps", "--target", str(folder / "peer")]
        subprocess.run([sys.executable, "-m", "pip", *install, "rlbidder==0.1.0"], check=True)
    # Conversions are sampled beforehand, so the simulator never calls its sampler.
    sampler: Any = sys.modules.setdefault("rlbidder.envs.sampler", types.ModuleType("sampler"))
    sampler.ValueSampler = dict
    for name in ("rlbidder", "rlbidder.envs"):
        sys.modules[name] = types.ModuleType(name)
        sys.modules[name].__path__ = [str(folder.joinpath("peer", *name.split(".")))]
    return importlib.import_module("rlbidder.envs.simulator").AuctionSimulator


def prepare() -> Searches:
    drawn, size = np.random.default_rng(0), AUCTIONS * BIDDERS
    return Searches(
        ts=np.zeros(AUCTIONS, np.int64),
        key=drawn.integers(2**63, size=AUCTIONS),
        slots=np.full(AUCTIONS, len(FACTORS), np.int32),
        reserve=np.full(AUCTIONS, np.nan),
        offsets=np.arange(0, size + 1, BIDDERS, dtype=np.int32),
        campaign=np.tile(np.arange(BIDDERS, dtype=np.int32), AUCTIONS),
        bid=drawn.lognormal(0, 0.4, size),
        pctr=drawn.beta(2, 60, size),
        pcvr=np.full(size, np.nan),
        shown_at=np.zeros(size, np.int8),
        clicked=np.zeros(size, np.int8),
    )


def engine_with(budgets: Any) -> Engine:
    settings = Settings(
        pacer="none", window_seconds=86_400 // WINDOWS, slot_factors=FACTORS, reserve=RESERVE
    )
    rows = [Campaign(campaign=f"c{i}", budget=budget) for i, budget in enumerate(budgets)]
    plan = Plan(True, np.zeros(1, np.int64), np.ones((1, WINDOWS), np.int64))
    return Engine(settings, Campaigns.of(rows, settings), plan, built_in())


def measure(folder: Path) -> list[Row]:
    searches, simulator = prepare(), load_peer(folder)
    edges = np.linspace(0, AUCTIONS, WINDOWS + 1).astype(int)
    windows = list(map(slice, edges[:-1], edges[1:]))
    free = engine_with([1e9] * BIDDERS).auction
    # From half to twice what each would spend with no limit, so that about half run out.
    spend = free.run(searches, Rules()).wins.counts[:, 2] / 1e6
    budgets = spend * np.geomspace(0.5, 2, BIDDERS)
    engine = engine_with(budgets.tolist())

    def ours(threads: int = 1) -> int:
        state = engine.start()
        for window in windows:
            part = searches.slice(window.start, window.stop)
            tally = engine.auction.run(part, engine.rules(state), threads=threads)
            state, closed = engine.close_window(state, tally)
        return BIDDERS - closed.in_budget

    rates = searches.pctr.reshape(AUCTIONS, BIDDERS)
    bids = searches.bid.reshape(AUCTIONS, BIDDERS) * rates
    clicks = np.random.default_rng(1).random(rates.shape) < rates

    def theirs() -> int:
        peer, left = simulator(BIDDERS, reserve_pv_price=RESERVE), budgets.copy()
        for at in windows:
            able = peer.zero_bids_for_low_budget(bids[at], left)
            cost = peer.simulate_ad_bidding_multi_slots(
                rates[at], rates[at], able, left, clicks[at]
            )
            left -= cost[1].sum(0)
        return int((left < 0.01 * budgets).sum())

    print(f"Out of budget: {ours()} here, {theirs()} in rlbidder", file=sys.stderr)
    scores = np.empty(len(searches.bid))
    *engines, kernel, scan = median_seconds(
        theirs,
        ours,
        lambda: ours(2),
        lambda: free.run(searches, Rules()),
        lambda: np.multiply(searches.bid, searches.pctr, out=scores),
    )
    peer, one, two = (AUCTIONS / seconds for seconds in engines)
    return [
        Row("Engine, one core", one, "rlbidder 0.1.0", peer, "auctions/s", at_least=10),
        Row("Engine, two cores", two, "One core", one, "auctions/s", at_least=1.6),
        Row("Kernel", kernel * 1000, "One NumPy pass", scan * 1000, "ms", at_most=5),
    ]
