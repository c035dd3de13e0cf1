"""What the ROI paper concludes, each put as a test that its own tables and ours can both take."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from adpace.papers import published
from adpace.papers.findings import TIE, Claim, PaperTable, directions

Cell = tuple[PaperTable, Any]
"""A table, and the key of one of its rows."""
FORMS = ("utility", "clicks", "impressions")


def label(key: tuple[Any, Any]) -> str:
    """A row's name, from its key in adpace.papers.published."""
    first, second = key
    if isinstance(first, float):
        return f"ε={first:g} ε″={second:g}"
    if second is None:
        return "no ROI limit" if first == "none" else f"{first} adaptive"
    return f"{first} w={second}" if isinstance(second, int) else f"{first} {second}"


def judge(tables: Mapping[str, PaperTable]) -> list[Claim]:
    one, two, three, four, five = (tables[f"table_{number}"] for number in range(1, 6))
    plain = label(("none", None))
    steps = sorted({step for step, _ in published.ROI_TABLE_2})
    looser = [((one, (form, 100)), (one, (form, 1))) for form in FORMS[:2]]
    floored = [((three, key), (one, key)) for key in published.ROI_TABLE_1]
    curves = [((four, (f, "traffic")), (four, (f, c))) for f in FORMS for c in ("uniform", "ctr")]
    shapes = [
        ((five, (f, None)), (five, (f, shape))) for f, shape in published.ROI_TABLE_5 if shape
    ]
    return [
        directions("Adaptive pacing raises clicks", one, plain, ["clicks"]),
        directions("It lowers CPC, and revenue with it", one, plain, ["cpc", "spend"]),
        directions(
            "It raises impressions and surface rate", one, plain, ["impressions", "surface_rate"]
        ),
        directions("It lowers the pacing error", one, plain, ["pacing_error"]),
        _mostly(
            "Clicks stay above no pacing under an ROI limit",
            "clicks",
            [((one, key), None) for key in published.ROI_TABLE_1 if key[1]],
        ),
        _mostly("A larger w raises clicks (utility and clicks forms)", "clicks", looser),
        _mostly("A larger w raises revenue (utility and clicks forms)", "spend", looser),
        directions(
            "The clicks form at w = 50 wins more clicks than no limit, for less revenue",
            *(one, label(("clicks", 50)), ["clicks", "spend"], plain),
        ),
        directions(
            "The utility form at w = 100 earns more than no limit",
            *(one, label(("utility", 100)), ["spend"], plain),
        ),
        directions(
            "The impressions form at w = 10 earns more than no limit",
            *(one, label(("impressions", 10)), ["spend"], plain),
        ),
        _mostly(
            "A larger ROI step raises revenue",
            "spend",
            [((two, (step, steps[-1])), (two, (step, steps[0]))) for step in steps],
        ),
        _mostly(
            "The smallest budget step wins the most clicks",
            "clicks",
            [((two, (steps[0], roi)), (two, (step, roi))) for step in steps[1:] for roi in steps],
        ),
        _mostly("A minimum spend raises revenue", "spend", floored),
        _mostly("A minimum spend costs clicks", "clicks", _swapped(floored)),
        _mostly("The traffic curve wins the most clicks", "clicks", curves),
        _mostly("The traffic curve has the lowest pacing error", "pacing_error", _swapped(curves)),
        _mostly("Adaptive pacing wins more clicks than PID", "clicks", shapes),
        _mostly("Adaptive pacing has a lower CPC than PID", "cpc", _swapped(shapes)),
        _mostly(
            "Adaptive pacing has a lower pacing error than PID", "pacing_error", _swapped(shapes)
        ),
    ]


def _swapped(pairs: Iterable[tuple[Cell, Cell]]) -> list[tuple[Cell, Cell]]:
    return [(second, first) for first, second in pairs]


def _mostly(claim: str, column: str, pairs: Sequence[tuple[Cell, Cell | None]]) -> Claim:
    """Judge whether, in most of the pairs, the first row is above the second or above 0."""

    def gaps(theirs: bool) -> Any:
        def figure(cell: Cell | None) -> float:
            return cell[0].cell(label(cell[1]), column, theirs) if cell else 0.0

        return np.array([figure(higher) - figure(lower) for higher, lower in pairs])

    def words(found: Any) -> str:
        return f"in {(found > TIE).sum()} of {len(found)}, median {np.median(found):+z.2f} points"

    ours = gaps(False)
    return Claim.of(claim, words(gaps(True)), words(ours), (ours > TIE).mean() > 0.5)
