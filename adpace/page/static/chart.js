// Charts. Plotly gets only numbers and times: it would read a name as markup, so legends are ours.
"use strict";

const darkness = matchMedia("(prefers-color-scheme: dark)");
const ink = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
const colourOf = (at) => `series-${(at % 6) + 1}`;

function swatch(colour, dashed = false) {
  const mark = el("i", { className: dashed ? "swatch dashed" : "swatch" });
  mark.style.color = `var(--${colour})`;
  return mark;
}

class Figure {
  constructor(parent, title, subtitle = "") {
    this.title = el("h2", {}, title);
    this.subtitle = el("p", { className: "hint" }, subtitle);
    this.legend = el("ul", { className: "legend" });
    this.plot = el("div", { className: "plot", role: "img", ariaLabel: title });
    const caption = el("figcaption", {}, this.title, this.subtitle);
    this.card = parent.appendChild(el("figure", { className: "card" }, caption, this.legend, this.plot));
    new ResizeObserver(() => this.size !== this.measure() && this.draw()).observe(this.plot);
    darkness.addEventListener("change", () => this.draw());
  }

  measure() {
    return `${this.plot.clientWidth} ${this.plot.clientHeight}`;
  }

  paint(traces, { xaxis, yaxis, ...layout }) {
    this.size = this.measure();
    const axis = { fixedrange: true, zeroline: false, gridcolor: ink("grid"), linecolor: ink("rule") };
    const whole = {
      width: this.plot.clientWidth,
      height: this.plot.clientHeight,
      margin: { l: 44, r: 20, t: 8, b: 24 },
      font: { family: getComputedStyle(document.body).fontFamily, size: 11, color: ink("muted") },
      paper_bgcolor: "rgba(0,0,0,0)",
      plot_bgcolor: "rgba(0,0,0,0)",
      showlegend: false,
      dragmode: false,
      xaxis: { ...axis, ...xaxis },
      yaxis: { ...axis, ...yaxis },
      ...layout,
    };
    Plotly.react(this.plot, traces, whole, { displayModeBar: false });
  }
}

// Lines over time. The legend reads them off: at the pointer, or else at `now`.
// Set `fine` for lines that jump about.
class TimeChart extends Figure {
  constructor(parent, title, subtitle, format) {
    super(parent, title, subtitle);
    this.format = format;
    this.pointer = null;
  }

  // A line has a name, a colour, x and y, and may be dashed.
  show(lines, clock, now, ranOut = null) {
    Object.assign(this, { lines: lines.filter((line) => line.x), clock, now, ranOut });
    this.draw();
  }

  draw() {
    if (!this.lines || !this.plot.clientWidth) return;
    const traces = this.lines.map(({ x, y, colour, dashed }) => ({
      x,
      y,
      mode: y.filter((value) => value !== null).length > 1 ? "lines" : "markers",
      hoverinfo: "none",
      cliponaxis: false,
      marker: { color: ink(colour) },
      line: { color: ink(colour), width: dashed || this.fine ? 1.5 : 2, dash: dashed ? "4px,3px" : "solid" },
    }));
    const mark = { type: "line", x0: this.ranOut, x1: this.ranOut, yref: "paper", y0: 0, y1: 1 };
    const values = this.lines.flatMap((line) => line.y);
    const [low, high] = [Math.min(0, ...values), Math.max(0, ...values) || 1];
    const fresh = !this.plot.on;
    this.paint(traces.reverse(), {
      hovermode: "x",
      shapes: this.ranOut ? [{ ...mark, line: { color: ink("bad"), width: 1, dash: "dot" } }] : [],
      xaxis: {
        type: "linear",
        range: [...this.clock.span],
        ...this.clock.ticks(Math.max(this.plot.clientWidth / 75, 4)),
        ...{ showgrid: false, showline: true, ticks: "outside", ticklen: 4, tickcolor: ink("rule") },
        ...{ showspikes: true, spikemode: "across", spikethickness: -1, spikedash: "solid", spikecolor: ink("muted") },
      },
      yaxis: {
        range: [low, high * 1.05],
        nticks: this.plot.clientHeight > 250 ? 9 : 6,
        ticklabelstandoff: 6,
        tickformat: high >= 1e4 && high < 1e15 ? "~s" : high < 1e-3 || high >= 1e15 ? "~e" : ",~r",
        ...(this.format === whole && high < 5 ? { dtick: 1 } : {}),
      },
    });
    if (fresh) {
      this.plot.on("plotly_hover", ({ points }) => this.read(points[0].x));
      this.plot.on("plotly_unhover", () => this.read(null));
    }
    this.read(this.pointer);
  }

  read(pointer) {
    this.pointer = pointer;
    const at = pointer ?? this.now;
    const entries = this.lines.map(({ name, colour, dashed, x, y }) =>
      el("li", {}, swatch(colour, dashed), el("span", {}, name), el("b", {}, this.format(valueAt(x, y, at)))),
    );
    const when = el("li", { className: "when" }, `at ${this.clock.moment(at)}`);
    this.legend.replaceChildren(...(entries.length ? [...entries, when] : []));
  }
}

function valueAt(x, y, at) {
  const after = x.findIndex((time) => time >= at);
  if (after < 0) return y.at(-1);
  if (after === 0 || x[after] === at) return x[after] === at ? y[after] : null;
  if (y[after] === null || y[after - 1] === null) return null;
  return y[after - 1] + ((y[after] - y[after - 1]) * (at - x[after - 1])) / (x[after] - x[after - 1]);
}
