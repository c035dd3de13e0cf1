// A comparison's report. Each arm has one number and one colour throughout.
"use strict";

const report = JSON.parse(byId("figures").textContent);
const arms = report.arms.map((arm, at) => ({ ...arm, number: at + 1, colour: at ? colourOf(at - 1) : "baseline" }));

function key({ number, colour }) {
  const badge = el("i", { className: "key" }, String(number));
  badge.style.background = `var(--${colour})`;
  return badge;
}

// Clicks against revenue: as changes from the baseline, or as they are if it had none of either.
class TradeOff extends Figure {
  constructor(parent) {
    super(parent, "Clicks against revenue");
    this.relative = arms.every(({ clicks, revenue }) => clicks.change !== null && revenue.change !== null);
    this.spread = this.relative && arms.some(({ clicks, revenue }) => clicks.high > clicks.low || revenue.high > revenue.low);
    const bars = this.spread ? ` Bars are ${whole(100 * report.confidence)}% intervals.` : "";
    setText(this.subtitle, `Up is more clicks for advertisers, right is more revenue for the market.${bars}`);
    this.legend.append(...arms.map((arm) => el("li", {}, key(arm), el("span", {}, arm.name))));
    this.card.classList.add("trade-off");
  }

  draw() {
    if (!this.plot.clientWidth) return;
    const place = (metric) => [this.relative ? metric.change : metric.mean];
    const traces = arms.map(({ clicks, revenue, colour, number }) => {
      const bar = ({ low, high }) => ({ array: [(high - low) / 2], visible: this.spread, color: ink(colour), thickness: 1.5, width: 3 });
      return {
        x: place(revenue),
        y: place(clicks),
        error_x: bar(revenue),
        error_y: bar(clicks),
        mode: "markers+text",
        text: [String(number)],
        textposition: "top right",
        textfont: { color: ink(colour), size: 13, weight: 600 },
        marker: { color: ink(colour), size: 10 },
        cliponaxis: false,
      };
    });
    const axis = (name) => ({
      title: { text: this.relative ? `Change in ${name.toLowerCase()}` : name, standoff: 8, font: { size: 12 } },
      ...(this.relative ? { ticksuffix: "%", zeroline: true, zerolinecolor: ink("muted") } : {}),
      ...{ nticks: this.plot.clientWidth < 400 ? 5 : 8, automargin: true, ticklabelstandoff: 4 },
    });
    this.paint(traces, { xaxis: axis("Revenue"), yaxis: axis("Clicks"), hovermode: false, margin: { l: 60, r: 20, t: 16, b: 44 } });
  }
}

function showGrid({ title, header, rows, notes }) {
  const cell = (text) => {
    const [figure, interval] = text.replace("-", "−").split("\n");
    return el("td", {}, figure, interval ? el("small", {}, interval) : null);
  };
  const row = ([name, ...cells], at) => el("tr", {}, el("th", { scope: "row" }, key(arms[at]), name), ...cells.map(cell));
  const headings = header.map((text) => el("th", { scope: "col" }, text || "Pacer"));
  setText(byId("arms-title"), title);
  byId("arms").append(el("thead", {}, el("tr", {}, ...headings)), el("tbody", {}, ...rows.map(row)));
  byId("notes").append(el("p", { className: "hint" }, notes.join(" ")));
  byId("notes").append(...report.closing.map((line) => el("p", { className: "closing" }, line)));
}

const clock = new Clock(report.timezone, report.span);
const sizes = [`${whole(report.searches)}\u00a0searches`, plural(report.campaigns, "campaign"), plural(report.seeds.length, "seed")];
const linesOf = (figure) => arms.map(({ name, colour, ...arm }) => ({ name, colour, ...arm[figure] }));

document.title = `adpace comparison against ${arms[0].name}`;
setText(byId("about"), [`${clock.dates()} (${clock.zone})`, ...sizes].join("\u00a0· "));
setText(byId("settings").lastChild, report.settings);
byId("caveats").hidden = !report.warnings.length;
byId("caveats").append(...report.warnings.map((line) => el("li", {}, el("b", {}, "Warning"), line)));
showGrid(report.grid);
const tradeOff = new TradeOff(byId("charts"));
const spend = new TimeChart(byId("charts"), "Spend", "Running total, as a mean over the seeds", money);
const rate = rateChart(byId("charts"));
spend.show(linesOf("spend"), clock, report.span[1]);
rate.show(linesOf("rate"), clock, report.span[1]);
tradeOff.draw();
