"""The page's files. The server links them, and a report holds them."""

from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import orjson

from pacer.errors import RunError
from pacer.reports.metrics import METRICS
from streams.processes.warnings import WARNINGS

STATIC = Path(__file__).with_name("static")
STYLE, RUN = STATIC / "page.css", STATIC / "run.html"
POLICY = "default-src 'none'; img-src data:; base-uri 'none'; form-action 'none'"
"""The part of the content security policy that both share: nothing is fetched from elsewhere."""


def scripts(*more: Path) -> list[Path]:
    """Return the page's scripts, in the order in which they must run."""
    spec = find_spec("plotly")  # Importing it would be slow, and only its script is needed.
    if spec is None or spec.origin is None:
        raise RunError("the charts need the package plotly, which is not installed")
    plotly = Path(spec.origin).parent / "package_data" / "plotly.min.js"
    own = ("format", "chart", "overview", "table", "explanation", "campaign")
    return [plotly, *(STATIC / f"{name}.js" for name in own), *more]


def html(head: Sequence[str], reader: Sequence[str], body: Path = RUN) -> str:
    before, between, middle, after = (STATIC / "frame.html").read_text("utf-8").split("<!---->")
    titles = {kind: declared.title for kind, declared in WARNINGS.items()}
    metrics = [vars(metric) | {"adds_up": None} for metric in METRICS.values()]
    declared = data("declared", {"metrics": metrics, "warnings": titles})
    parts = before, *head, between, body.read_text("utf-8"), middle, declared, *reader, after
    return "".join(parts)


def data(name: str, view: Any) -> str:
    """Return an element that holds JSON. With no < in it, no text can end it or open a comment."""
    text = to_json(view).decode().replace("<", "\\u003c")
    return f'<script id="{name}" type="application/json">{text}</script>'


def to_json(view: Any) -> bytes:
    """Return JSON in which NaN is null."""
    return orjson.dumps(view, option=orjson.OPT_SERIALIZE_NUMPY)
