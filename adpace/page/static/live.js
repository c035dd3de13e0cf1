// Keeps the page up with the server. Each answer holds the whole day, so nothing can be missed.
"use strict";

const POLL_MS = 1000;
const SLOWEST_POLL_MS = 2500;
// Drawing may share its cores with the run, so the page rests this many times as long as it worked.
const REST = 35;
const TIMEOUT_MS = 10000;
const STATES = {
  waiting: ["Waiting", ""],
  running: ["Live", "good"],
  stalled: ["Stalled", "bad"],
  finished: ["Finished", "cool"],
  lost: ["Reconnecting", "bad"],
};

let last = null;
let drawn = null;

// Null if the server has no answer.
async function fetchView(name, query = {}) {
  const asked = new URLSearchParams({ ...query, day: days.chosen ?? "" });
  // A browser refuses to fetch from an address that holds a password.
  const address = new URL(`page/${name}?${asked}`, location.origin + location.pathname);
  try {
    const response = await fetch(address, { signal: AbortSignal.timeout(TIMEOUT_MS) });
    if (response.ok) return await response.json();
  } catch {
    // The next poll tries again.
  }
  drawn = null;
  return null;
}

const source = {
  campaigns: (query) => fetchView("campaigns", query),
  campaign: (id) => fetchView("campaign", { id }),
};
const days = new DayPicker(() => update());
const overview = new Overview();
const drawer = new CampaignDrawer(source);
const table = new CampaignTable(source, (name) => drawer.open(name));

function showState(state, notice = "") {
  const [label, tone] = STATES[state];
  Object.assign(byId("state"), { hidden: false, className: `pill ${tone}` });
  setText(byId("state"), state === "running" && last.run.replayed ? "Replaying" : label);
  setText(byId("notice"), notice);
  byId("notice").hidden = !notice;
}

function showWarnings({ warnings }) {
  const list = byId("warnings");
  const items = warnings.map(({ kind, message }) => el("li", {}, el("b", {}, declared.warnings[kind]), " ", message));
  if (list.textContent !== items.map((item) => item.textContent).join("")) list.replaceChildren(...items);
  list.hidden = items.length === 0;
}

function showStream({ health, headline, event_time: now }) {
  const replayed = health.lag_searches !== null;
  overview.showHealth(headline, [
    ["Event time", overview.clock.moment(now)],
    ["Lag", replayed ? `${whole(health.lag_searches)} searches` : duration(health.lag_seconds)],
    ["Searches a second", (health.searches_per_second < 10 ? precise : whole)(health.searches_per_second)],
  ]);
  const total = headline.searches + health.lag_searches || 1;
  Object.assign(byId("progress"), { hidden: !replayed, max: total, value: headline.searches });
}

// Returns the milliseconds that it spent drawing.
async function update() {
  const { chosen } = days;
  const view = await fetchView("overview");
  if (chosen !== days.chosen) return 0; // The answer for the new choice is on its way.
  if (!view) {
    const over = last?.health.status === "finished";
    const figures = over ? "The run had finished, and these figures are final." : "These figures may be out of date.";
    showState("lost", `Lost the connection to the server. ${last?.run ? figures : ""} Trying again…`);
    return 0;
  }
  const { status, message } = (last = view).health;
  showState(status, status === "stalled" ? `The run has stalled. ${message}` : "");
  showWarnings(view.health);
  byId("waiting").hidden = status !== "waiting";
  if (status === "waiting") {
    setText(byId("waiting-for"), message.replace(/\.$/, "…"));
    byId("run").hidden = true;
    return 0;
  }
  // The headline can trail the windows a little, so it counts as news too.
  const news = `${view.version} ${view.headline.digest} ${chosen}`;
  const began = performance.now();
  const changed = news !== drawn;
  if (changed) overview.show(view);
  if (changed) days.show(view, overview.clock);
  showStream(view);
  const cost = performance.now() - began;
  drawn = news;
  await Promise.all([
    (changed || table.held) && table.refresh(overview.clock, status !== "finished"),
    changed && drawer.refresh(overview.clock),
  ]);
  return cost;
}

async function poll() {
  let cost = 0;
  try {
    if (!document.hidden || !last) cost = await update();
  } finally {
    setTimeout(poll, Math.min(Math.max(POLL_MS, REST * cost), SLOWEST_POLL_MS));
  }
}

poll();
