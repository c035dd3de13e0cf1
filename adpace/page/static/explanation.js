// Why a campaign won what it did, and what another budget or target would have bought.
"use strict";

const SHARES = {
  won: ["Won", "series-1"],
  pacing: ["Lost to pacing", "series-2"],
  budget: ["Lost to an empty budget", "bad"],
  roi: ["Lost to its ROI limit", "series-3"],
  reserve: ["Lost to the reserve", "baseline"],
  rank: ["Lost to rank", "rule"],
};
const TARGETS = { roi_target: "ROI target", target_cpa: "target CPA" };

// Clicks against a budget or a target. The legend reads off the point under the pointer.
class WhatIfChart extends Figure {
  constructor(parent, key) {
    super(parent, `With another ${key}`);
    Object.assign(this, { key, pointer: null });
    this.card.classList.add("what-if");
  }

  show(points, label, subtitle) {
    Object.assign(this, { points, label });
    this.card.hidden = points.length === 0;
    setText(this.title, `With another ${label}`);
    setText(this.subtitle, subtitle);
    this.draw();
  }

  draw() {
    if (!this.points?.length || !this.plot.clientWidth) return;
    const asRun = (yes, no) => this.points.map(({ scale }) => (scale === 1 ? yes : no));
    const [x, y] = [this.key, "clicks"].map((key) => this.points.map((point) => point[key]));
    const marker = { color: asRun(ink("text"), ink("series-1")), size: asRun(11, 6), opacity: 1, line: { width: 0 } };
    const line = { color: ink("series-1"), width: 2 };
    const title = (text) => ({ text, standoff: 6, font: { size: 12 } });
    const fresh = !this.plot.on;
    this.paint([{ x, y, mode: "lines+markers", hoverinfo: "none", cliponaxis: false, marker, line }], {
      hovermode: "x",
      margin: { l: 56, r: 20, t: 10, b: 40 },
      xaxis: { title: title(this.label[0].toUpperCase() + this.label.slice(1)), range: [0, x.at(-1) * 1.02 || 1], showline: true, showgrid: false },
      yaxis: { title: title("Clicks"), range: [0, Math.max(...y) * 1.08 || 1], nticks: 6, ticklabelstandoff: 6 },
    });
    if (fresh) {
      this.plot.on("plotly_hover", ({ points }) => this.read(points[0].pointIndex));
      this.plot.on("plotly_unhover", () => this.read(null));
    }
    this.read(this.pointer);
  }

  read(pointer) {
    this.pointer = pointer;
    const chosen = this.points.filter(({ scale }, at) => (pointer === null ? [0.5, 1, 2].includes(scale) : at === pointer));
    const entry = ({ scale, clicks, spend, [this.key]: amount }) => {
      const name = `${scale === 1 ? "As run" : `× ${scale}`} (${anyMoney(amount)})`;
      return el("li", {}, el("span", {}, name), el("b", {}, `${(clicks < 10 ? count : whole)(clicks)} clicks for ${money(spend)}`));
    };
    this.legend.replaceChildren(...chosen.map(entry));
  }
}

const anyMoney = (amount) => (amount < 0.1 ? precise : cents)(amount);

class Explanation {
  constructor(parent) {
    this.budgets = new WhatIfChart(parent, "budget");
    this.targets = new WhatIfChart(parent, "target");
  }

  // A steering run has none. What-ifs are empty until a day has ended.
  show(explanation) {
    const { why, shares, days, budgets = [], targets = [], target, what_if_days: ended } = explanation ?? {};
    byId("why").hidden = !explanation;
    const over = `${ended > 1 ? `Over ${plural(ended, "day")}` : "In a day"}, if the others bid as they did`;
    this.budgets.show(budgets, "budget", over);
    this.targets.show(targets, TARGETS[target] ?? "target", over);
    if (!explanation) return;
    setText(byId("why-title"), days > 1 ? `What held it back, over the run’s ${plural(days, "day")}` : "What held it back");
    setText(byId("why-text"), why);
    const known = Object.entries(SHARES).filter(([key]) => shares?.[key] > 0);
    const part = ([key, [, colour]]) => {
      const mark = el("i");
      Object.assign(mark.style, { color: `var(--${colour})`, flexGrow: shares[key] });
      return mark;
    };
    const entry = ([key, [label, colour]]) => el("li", {}, swatch(colour), el("span", {}, label), el("b", {}, share(shares[key])));
    byId("shares").replaceChildren(...known.map(part));
    byId("shares-legend").replaceChildren(...known.map(entry));
  }
}
