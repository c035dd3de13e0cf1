"""Findings as one HTML file that needs no network."""

from html import escape
from itertools import cycle

import numpy as np
import plotly.graph_objects as go
from plotly.offline import get_plotlyjs

from adpace.papers.findings import Figure, Findings, Panel

# Okabe and Ito's colours, which stay apart under colour blindness.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1c2330; background: #fff;
       max-width: 72rem; margin: 2rem auto; padding: 0 1rem }
section { margin: 2.5rem 0; overflow-x: auto }
h2, caption { font-size: 1.1rem; font-weight: 600; text-align: left; margin: 0 0 .5rem }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; width: 100% }
th, td { padding: .3rem .7rem; border-bottom: 1px solid #dde1e8; vertical-align: top;
         text-align: left }
p { margin: .4rem 0 }
.panels { display: grid; grid-template-columns: repeat(var(--across), minmax(0, 1fr)) }
@media (max-width: 60rem) { .panels { grid-template-columns: minmax(0, 1fr) } }
.agrees { color: #00694d } .differs { color: #b04400; font-weight: 600 }
"""


def render(findings: Findings) -> str:
    title = escape(findings.title)
    sections = [
        _claims(findings),
        *(table.grid().html() for table in findings.tables.values()),
        *(_figure(key, figure) for key, figure in findings.figures.items()),
    ]
    return (
        '<!doctype html><html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<link rel="icon" href="data:,"><title>{title}</title><style>{_STYLE}</style>'
        f"<script>{get_plotlyjs()}</script></head><body>"
        f"<h1>{title}</h1><p>{escape(findings.subtitle)}</p>"
        f"{''.join(f'<section>{section}</section>' for section in sections)}</body></html>"
    )


def _claims(findings: Findings) -> str:
    rows = "".join(
        f"<tr><td>{escape(claims[0].claim)}<td>{escape(claims[0].theirs)}"
        + "".join(
            f'<td>{escape(each.ours)}<td class="{each.verdict}">{each.verdict}' for each in claims
        )
        for claims in findings.side_by_side()
    )
    places = "".join(f"<th>{escape(place)}<th>Direction" for place in findings.places)
    return (
        f"<table><caption>Claims</caption><thead><tr><th>Claim<th>The paper{places}"
        f"</thead><tbody>{rows}</tbody></table><p>{escape(findings.score)}</p>"
    )


def _figure(key: str, figure: Figure) -> str:
    # A paper's curve takes the colour of ours of the same name.
    names = dict.fromkeys(line.name for panel in figure.panels for line in panel.lines)
    own = (name for name in names if not name.endswith(", the paper"))
    colours = dict(zip(own, cycle(_COLOURS)))
    charts = (
        _chart(figure, panel, colours).to_html(
            include_plotlyjs=False,
            full_html=False,
            div_id=f"{key}-{number}",
            config={"displaylogo": False, "responsive": True, "showSendToCloud": False},
        )
        for number, panel in enumerate(figure.panels)
    )
    across = {1: 1, 2: 2, 4: 2}.get(len(figure.panels), 3)
    return (
        f"<h2>{escape(figure.title)}</h2>"
        f'<div class="panels" style="--across: {across}">{"".join(charts)}</div>'
    )


def _chart(figure: Figure, panel: Panel, colours: dict[str, str]) -> go.Figure:
    traces = [
        go.Scatter(
            name=escape(line.name),
            x=np.array(line.x, float),
            y=np.array(line.y, float),
            mode="lines+markers" if len(line.x) < 30 and not line.dashed else "lines",
            line={
                "color": colours.get(line.name.removesuffix(", the paper")),
                "dash": "dot" if line.dashed else "solid",
                "width": 2,
            },
        )
        for line in panel.lines
    ]

    def axis(name: str, title: str) -> dict[str, object]:
        logarithmic = {"type": "log"} if name in figure.log_axes else {}
        return {"title": {"text": title}, "gridcolor": "#e8ebf0", "automargin": True, **logarithmic}

    return go.Figure(
        traces,
        {
            "template": "none",
            "title": {"text": escape(panel.title, quote=False), "font": {"size": 14}},
            "height": 400,
            "showlegend": True,
            "margin": {"l": 60, "r": 15, "t": 50, "b": 50},
            "legend": {"orientation": "h", "y": -0.25, "yanchor": "top"},
            "xaxis": axis("x", figure.x_title),
            "yaxis": axis("y", figure.y_title),
        },
    )
