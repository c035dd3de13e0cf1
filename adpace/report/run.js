// A run's report: the live page, with the figures in this file in place of a server.
"use strict";

const report = JSON.parse(byId("figures").textContent);
const { columns } = report;
const names = columns.campaign.map((name) => name.toLowerCase());
const pick = (rows) =>
  Object.fromEntries(Object.entries(columns).map(([key, cells]) => [key, rows.map((row) => cells[row])]));

const source = {
  campaigns({ sort, descending, text, status, offset }) {
    const wanted = text.toLowerCase();
    const found = columns.number.filter((row) => names[row].includes(wanted));
    const counts = Object.fromEntries(Object.keys(STATUSES).map((key) => [key, 0]));
    for (const row of found) counts[columns.status[row]] += 1;
    const rows = found.filter((row) => !status || columns.status[row] === status);
    const keys = sort === "campaign" ? names : columns[sort];
    const order = (a, b) => (descending ? -1 : 1) * ((a > b) - (a < b));
    rows.sort((a, b) => (keys[a] === null) - (keys[b] === null) || order(keys[a], keys[b]));
    return { matches: rows.length, counts, offset, columns: pick(rows.slice(offset, offset + PAGE_ROWS)) };
  },

  campaign(name) {
    const row = columns.campaign.indexOf(name);
    if (row < 0) return null;
    const facts = { columns: pick([row]), pacer: report.pacers[row], verdicts: report.verdicts[row] ?? {} };
    return { ...facts, times: report.times, ...report.charts[row] };
  },
};

const overview = new Overview();
const drawer = new CampaignDrawer(source, report.run.days);
const table = new CampaignTable(source, (name) => drawer.open(name), report.run.days);
const { headline } = report;

document.title = `adpace report: ${report.run.pacers.join(", ")}`;
overview.show(report);
overview.showHealth(headline, [
  ["Expected value", money(headline.value)],
  ...("regret" in headline ? [["Regret", money(headline.regret)]] : []),
  ["Surface rate", share(headline.surface_rate)],
  ["Weighted pacing error", money(headline.weighted_pacing_error)],
]);
byId("settings").hidden = false;
setText(byId("settings").lastChild, `${report.settings}\n# digest ${headline.digest}`);
table.refresh(overview.clock);
drawer.refresh(overview.clock);
