// The headline figures, the market's charts and the stream's health.
"use strict";

const declared = JSON.parse(byId("declared").textContent);
const TILES = declared.metrics.filter(({ tile }) => tile).sort((one, other) => one.tile[0] - other.tile[0]);
const FACTS = declared.metrics.filter(({ fact }) => fact).sort((one, other) => other.only_if_any - one.only_if_any);
const UNITS = { count, money, price, share, ratio: price };

// A row for each of these metrics that the run has.
const metricRows = (metrics, headline, noteOf = () => "") =>
  metrics
    .filter(({ name, only_if_any }) => (only_if_any ? headline[name] : name in headline))
    .map((metric) => [metric.label, UNITS[metric.unit](headline[metric.name]), noteOf(metric)]);

const rateChart = (parent) =>
  new TimeChart(parent, "Spend per 1,000 searches", "Level when spend follows the traffic", money);

class Overview {
  constructor() {
    const parent = byId("charts");
    this.spend = new TimeChart(parent, "Spend against target", "", money);
    const choice = (value, label) => el("button", { type: "button", value, onclick: () => this.choose(value) }, label);
    const choices = [choice("limited_", "Limited by budget"), choice("", "All campaigns")];
    this.scopes = el("div", { className: "filters", role: "group", ariaLabel: "Whose spend" }, ...choices);
    this.spend.title.after(this.scopes);
    this.inBudget = new TimeChart(parent, "Campaigns still in budget", "", whole);
    this.rate = rateChart(parent);
  }

  choose(scope) {
    this.scope = scope;
    this.show(this.view);
  }

  show(view) {
    const { run, headline, lines, baseline, now } = (this.view = view);
    byId("run").hidden = false;
    const clock = (this.clock = new Clock(run.timezone, run.span));
    const pacers = `${run.pacers.length > 1 ? "pacers" : "pacer"} ${run.pacers.join(", ")}`;
    const about = [`${clock.dates()} (${clock.zone})`, plural(run.campaigns, "campaign"), pacers];
    if (run.market) about.unshift(`The made-up “${run.market}” market`);
    setText(byId("about"), about.join("\u00a0· "));
    showFacts(byId("tiles"), metricRows(TILES, headline, (metric) => note(metric, headline, baseline)));

    const both = (key, name) => [
      { name: baseline ? "Paced" : name, colour: "series-1", ...lines[key] },
      { name: "No pacing", colour: "baseline", ...baseline?.lines[key] },
    ];
    // Many budgets are more than their campaigns could ever spend, which hides what pacing does.
    const scope = run.limited ? (this.scope ?? (baseline ? "limited_" : "")) : "";
    this.scopes.hidden = !run.limited;
    for (const button of this.scopes.children) button.ariaPressed = button.value === scope;
    const which = baseline ? "would run out with no pacing" : "ran out or had their bids held back";
    const limited = `Running total for the ${plural(run.limited, "campaign")} that ${which}`;
    setText(this.spend.subtitle, scope ? limited : "Running total. The target would spend every budget in full");
    const target = { name: "Target", colour: "muted", dashed: true, ...lines[`${scope}target`] };
    this.spend.show([...both(`${scope}spend`, "Spend"), target], clock, now);
    this.inBudget.show(both("in_budget", "In budget"), clock, now);
    this.rate.show(both("rate", "Spend"), clock, now);
  }

  // `first` are the facts that only a live page, or only a report, has.
  showHealth(headline, first) {
    showFacts(byId("health"), [...first, ...metricRows(FACTS, headline)]);
  }
}

function note({ name, tile }, headline, baseline) {
  const unpaced = baseline?.headline[name];
  if (unpaced && headline[name] !== null) return `${change(headline[name] / unpaced - 1)} vs no pacing`;
  if (name === "clicks") return `from ${plural(headline.impressions, "impression")}`;
  if (name === "cpc") return headline.ctr === null ? "no ad shown yet" : `click rate ${share(headline.ctr)}`;
  return tile[1];
}
