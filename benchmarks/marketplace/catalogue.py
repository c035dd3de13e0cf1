"""The named markets. Methods are developed on the first set, and measured once on the second."""

from benchmarks.marketplace.market import Options

FOUR_SLOTS = (1.0, 0.8, 0.55, 0.4)
TWO_SLOTS = (1.0, 0.55)

DEVELOPMENT = {
    "unpaced": Options(1),
    "throttled": Options(2, "throttle"),
    "shaded": Options(3, "shade"),
    "squashed-floors": Options(4, squashing=0.7, floor="click"),
    "throttled-squashed": Options(
        5, "throttle", budget_level=0.4, squashing=0.5, floor="score", pctr_bias=1.3
    ),
    "shaded-quality": Options(
        6, "shade", budget_level=0.9, squashing=0.8, quality=True, floor="click", pctr_bias=0.8
    ),
}

HELD_OUT = {
    "throttle-tight": Options(101, "throttle", budget_level=0.35),
    "throttle-loose": Options(102, "throttle", budget_level=1.0, slot_factors=FOUR_SLOTS),
    "throttle-squashed": Options(103, "throttle", squashing=0.6, floor="click"),
    "throttle-high-pctr": Options(104, "throttle", floor="score", pctr_bias=1.25, sellers=80),
    "shade-tight": Options(105, "shade", budget_level=0.35, slot_factors=TWO_SLOTS),
    "shade-loose": Options(106, "shade", budget_level=1.0, floor="click", floor_level=0.15),
    "shade-squashed": Options(107, "shade", squashing=0.75, quality=True, floor="score"),
    "shade-low-pctr": Options(108, "shade", squashing=1.2, pctr_bias=0.75, sellers=45),
    "unpaced-squashed": Options(109, squashing=0.45, floor="score", floor_level=0.35),
    "unpaced-floors": Options(
        110, budget_level=0.9, squashing=0.85, floor="click", pctr_bias=1.15, categories=12
    ),
}
