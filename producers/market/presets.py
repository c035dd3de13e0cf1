"""The kinds of market on offer. docs/reference/market.md says where each number comes from."""

from dataclasses import dataclass

from pacer.errors import InputError, suggest


@dataclass(frozen=True)
class Preset:
    summary: str
    out_of_budget: float = 0.4
    """The share of campaigns that run out with no pacing."""
    rivals: tuple[int, int] = (2, 5)
    """The fewest and the most outside rivals in a search."""
    listings: float = 14.0
    """The mean size of a rare query's recall set. The most popular query has twice as many."""
    click_swing: float = 0.22
    """How far the true click rate moves from its mean over a day."""
    predicted_swing: float = 0.15
    """The part of that which `pctr` shows."""


PRESETS = {
    "default": Preset("two campaigns in five run out, among many outside rivals"),
    "tight": Preset(
        "tight budgets, a wide daily swing and few outside rivals",
        out_of_budget=0.75,
        rivals=(0, 2),
        click_swing=0.44,
        predicted_swing=0.30,
    ),
    "thin": Preset("few bidders in each auction", rivals=(0, 2), listings=3.5),
}


def preset_named(name: str) -> Preset:
    if name not in PRESETS:
        raise InputError(f"there is no market {name!r}. {suggest(str(name), PRESETS)}")
    return PRESETS[name]
