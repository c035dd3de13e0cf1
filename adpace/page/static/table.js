// The table of campaigns. It shows one page, which its source sorts and searches.
"use strict";

const PAGE_ROWS = 15;
const STATUSES = {
  ran_out_early: ["Ran out early", "bad"],
  ahead: ["Ahead", "warn"],
  behind: ["Behind", "warn"],
  low_volume: ["Low volume", "cool"],
  on_pace: ["On pace", "good"],
  spent: ["Spent", "good"],
  not_running: ["Not running", ""],
};
const COLUMNS = [
  ["campaign", "Campaign"],
  ["urgency", "Pace"],
  ["budget", "Budget", money],
  ["spend", "Spend", money],
  ["gap", "Off target", signed],
  ["clicks", "Clicks", count],
  ["cpc", "Cost per click", price],
  ["multiplier", "Bid multiplier", cents],
];

const rowOf = (columns, at) => Object.fromEntries(Object.entries(columns).map(([key, cells]) => [key, cells[at]]));

// A budget is always for the same days as the spend beside it.
const budgetLabel = (days) => (days > 1 ? `Budget, ${plural(days, "day")}` : "Daily budget");

function statusPill(row, clock) {
  const [label, tone] = STATUSES[row.status];
  const text = row.ran_out === null ? label : `Ran out ${clock.moment(row.ran_out)}`;
  return el("span", { className: `pill ${tone}` }, text);
}

// The budget as a track, filled to the spend, with a mark at the target.
function paceBar(row) {
  const percent = (amount) => `${Math.min((100 * amount) / (row.budget || 1), 100)}%`;
  const [fill, mark] = [el("i"), el("b")];
  fill.style.width = percent(row.budget_spend);
  mark.style.left = percent(row.budget_target);
  const title = `${row.shared ? "Its group spent" : "Spent"} ${money(row.budget_spend)} of ${money(row.budget)}. The mark is the target, ${money(row.budget_target)}.`;
  return el("span", { className: `bar ${STATUSES[row.status][1]}`, title }, fill, mark);
}

class CampaignTable {
  constructor(source, open, days = 1) {
    Object.assign(this, { source, open, days, body: byId("table").tBodies[0], rows: [], asked: 0 });
    this.query = { sort: "urgency", descending: true, text: "", status: "", offset: 0 };
    for (const [key, label] of COLUMNS) {
      const onclick = () => {
        const descending = this.query.sort === key ? !this.query.descending : key !== "campaign";
        this.ask({ sort: key, descending });
      };
      const heading = el("th", { scope: "col", className: key }, el("button", { type: "button", onclick }, label));
      byId("table").tHead.rows[0].append(heading);
    }
    for (const status of ["", ...Object.keys(STATUSES)]) {
      const onclick = () => this.ask({ status });
      byId("filters").append(el("button", { type: "button", value: status, onclick }));
    }
    byId("search").oninput = ({ target }) => this.ask({ text: target.value.trim() });
    for (const [id, step] of [["previous", -PAGE_ROWS], ["next", PAGE_ROWS]]) {
      byId(id).onclick = () => byId(id).ariaDisabled === "true" || this.ask({ offset: this.shown + step });
    }
  }

  ask(changes) {
    Object.assign(this.query, { offset: 0 }, changes);
    this.rows = [];
    return this.refresh(this.clock);
  }

  // With `steady`, rows keep their places while a pointer or the keyboard is on one.
  async refresh(clock, steady = false) {
    this.clock = clock;
    const pointed = matchMedia("(hover: hover)").matches && this.body.matches(":hover");
    const held = (this.held = steady && (pointed || this.body.querySelector(":focus-visible") !== null));
    const pinned = held ? this.rows.map((row) => row.number).join(" ") : "";
    const asked = ++this.asked;
    const page = await this.source.campaigns({ ...this.query, pinned });
    if (page && asked === this.asked) this.show(page);
  }

  show({ columns, counts, matches, offset }) {
    this.rows = columns.number.map((_, at) => rowOf(columns, at));
    this.shown = offset;
    while (this.body.rows.length > this.rows.length) this.body.deleteRow(-1);
    this.rows.forEach((row, at) => this.fill(this.body.rows[at] ?? this.addRow(), row));

    const { sort, descending, status } = this.query;
    setText(byId("table").querySelector("th.budget button"), budgetLabel(this.days));
    for (const heading of byId("table").tHead.rows[0].cells) {
      heading.ariaSort = heading.className !== sort ? null : descending ? "descending" : "ascending";
    }
    const all = Object.values(counts).reduce((sum, each) => sum + each);
    for (const button of byId("filters").children) {
      const { value } = button;
      setText(button, value ? `${STATUSES[value][0]} ${whole(counts[value])}` : `All ${whole(all)}`);
      button.ariaPressed = value === status;
      button.hidden = counts[value] === 0 && value !== status;
    }
    byId("no-rows").hidden = this.rows.length > 0;
    const last = Math.min(offset + PAGE_ROWS, matches);
    setText(byId("range"), matches ? `${whole(offset + 1)}–${whole(last)} of ${whole(matches)}` : "");
    // Not `disabled`, which would drop the keyboard's focus.
    byId("previous").ariaDisabled = offset === 0;
    byId("next").ariaDisabled = last >= matches;
  }

  addRow() {
    const name = el("button", { type: "button", ariaHasPopup: "dialog" });
    const cells = COLUMNS.slice(1).map(([key]) => el("td", { className: key }));
    const line = el("tr", {}, el("th", { scope: "row", className: "campaign" }, name), ...cells);
    line.onclick = () => this.open(name.textContent);
    return this.body.appendChild(line);
  }

  fill(line, row) {
    const [name, pace, ...figures] = line.cells;
    setText(name.firstChild, row.campaign);
    name.title = row.campaign;
    pace.replaceChildren(el("div", {}, paceBar(row), statusPill(row, this.clock)));
    COLUMNS.slice(2).forEach(([key, , format], at) => setText(figures[at], format(row[key])));
    figures[0].title = row.terms;
    if (row.terms) figures[0].append(el("small", {}, row.shared ? "shared" : `of ${row.terms}`));
  }
}
