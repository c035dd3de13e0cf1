// One campaign, in a drawer. The address names it, so that it can be reloaded and shared.
"use strict";

const ROI_UNITS = {
  none: "Spend ÷ value",
  ros: "Spend ÷ value",
  utility: "Spend ÷ (value − spend)",
  clicks: "Cost per click",
  impressions: "Cost per impression",
  cpa: "Cost per conversion",
};

function remarks({ verdicts, lines, explanation }, row) {
  const { conflict, roi_violation: violation, min_spend_shortfall: shortfall, regret } = verdicts;
  return [
    row.status === "low_volume" && !explanation && "Pacing hardly holds it back: even at its full bid it wins too little to reach its target.",
    conflict && `Its constraints could not all be met: ${conflict}.`,
    violation >= 0.0005 && `It has spent ${share(violation)} more than its ROI limit allows.`,
    shortfall > 0 && `It fell ${money(shortfall)} short of its minimum spend.`,
    regret > 0 && `The best fixed multiplier, in hindsight, would have won ${money(regret)} more value.`,
    !lines && "To keep its size down, this report charts only the campaigns that spent most or are furthest off pace. `adpace explain` tells of any.",
  ].filter(Boolean);
}

class CampaignDrawer {
  constructor(source, days = 1) {
    Object.assign(this, { source, days, dialog: byId("campaign"), name: null });
    const parent = byId("campaign-charts");
    this.spend = new TimeChart(parent, "Spend against target", "", money);
    this.explanation = new Explanation(parent);
    this.rules = new TimeChart(parent, "Bid multiplier", "1 is the full bid", cents);
    this.duals = new TimeChart(parent, "Duals", "", anySize);
    this.rules.fine = this.duals.fine = true;
    this.roi = new TimeChart(parent, "ROI against its limit", "", anySize);
    byId("close").onclick = () => this.dialog.close();
    this.dialog.onclick = ({ target }) => target === this.dialog && this.dialog.close();
    this.dialog.onclose = () => this.dialog.open || this.open(null);
    addEventListener("hashchange", () => this.refresh(this.clock));
  }

  open(name) {
    putInAddress("campaign", name);
    return this.refresh(this.clock);
  }

  async refresh(clock) {
    this.clock = clock;
    const name = (this.name = fromAddress("campaign"));
    if (name === null || !clock) return this.dialog.close();
    const wasOpen = this.dialog.open;
    const view = await this.source.campaign(name);
    if (!view || name !== this.name || (wasOpen && !this.dialog.open)) return;
    if (!this.dialog.open) this.dialog.showModal();
    this.show(view);
  }

  show(view) {
    const row = rowOf(view.columns, 0);
    setText(byId("campaign-name"), row.campaign);
    byId("campaign-status").replaceChildren(statusPill(row, this.clock));
    showFacts(byId("campaign-facts"), [
      [budgetLabel(this.days), money(row.budget), row.terms && `of ${row.terms}`],
      ["Spend", money(row.spend), row.shared ? `of its group’s ${money(row.budget_spend)}` : ""],
      ["Target", money(row.target)],
      ["Ran out", row.ran_out === null ? "No" : this.clock.moment(row.ran_out)],
      ["Clicks", count(row.clicks)],
      ["Cost per click", price(row.cpc)],
      ["Bid multiplier", cents(row.multiplier)],
      ["Pacer", view.pacer],
      ...(Number.isFinite(view.period_left) ? [["Left of the whole budget", money(view.period_left)]] : []),
      ...(view.schedule ? [["Schedule", view.schedule]] : []),
    ]);
    const notes = remarks(view, row);
    setText(byId("campaign-note"), notes.join(" "));
    byId("campaign-note").hidden = notes.length === 0;
    byId("campaign-charts").hidden = !view.lines;
    this.explanation.show(view.explanation);
    if (view.lines) this.draw(view, row);
  }

  draw({ times, lines, duals, roi, baseline }, row) {
    // A figure that never changed comes as one number.
    const line = (name, colour, y, x = times) =>
      y === undefined ? {} : { name, colour, x, y: Array.isArray(y) ? y : x.map(() => y) };
    const dashed = (...given) => ({ ...line(...given), dashed: true });
    const show = (chart, ...all) => chart.show(all, this.clock, times.at(-1), row.ran_out);

    setText(this.spend.subtitle, row.ran_out === null ? "" : "The dotted line is when the budget ran out");
    show(
      this.spend,
      line(baseline ? "Paced" : "Spend", "series-1", lines.spend),
      line("No pacing", "baseline", baseline?.spend, baseline?.times),
      dashed("Target", "muted", lines.target),
    );
    const throttled = [lines.throttle ?? 1].flat().some((each) => each > 0 && each < 1);
    const throttle = throttled ? line("Share of auctions entered", colourOf(1), lines.throttle) : {};
    show(this.rules, line("Multiplier", "series-1", lines.multiplier), throttle);

    const names = Object.keys(duals);
    const idle = names.filter((name) => duals[name] === 0);
    const moving = names.map((name, at) => (idle.includes(name) ? {} : line(name, colourOf(at), duals[name])));
    setText(this.duals.subtitle, idle.length ? `At 0 throughout: ${idle.join(", ")}` : "The price of each constraint");
    this.duals.card.hidden = names.length === 0;
    this.duals.plot.hidden = this.duals.legend.hidden = idle.length === names.length;
    show(this.duals, ...moving);

    const limited = roi.limit !== null;
    setText(this.roi.title, limited ? "ROI against its limit" : "ROI");
    setText(this.roi.subtitle, `${ROI_UNITS[roi.form]}, in expectation. Lower is a better return.`);
    show(this.roi, line("So far", "series-1", roi.line), limited ? dashed("Limit", "bad", roi.limit) : {});
  }
}
