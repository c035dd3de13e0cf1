// Words and elements. Text reaches the page only through `el` and `textContent`, never as markup.
"use strict";

const byId = (id) => document.getElementById(id);

function el(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children.filter((child) => child !== null && child !== undefined));
  return element;
}

// What the address says after its #: the open campaign, and the chosen day.
const fromAddress = (key) => new URLSearchParams(location.hash.slice(1)).get(key);

function putInAddress(key, value) {
  const parts = new URLSearchParams(location.hash.slice(1));
  if (value === null) parts.delete(key);
  else parts.set(key, value);
  history.replaceState(null, "", location.href.split("#")[0] + (`${parts}` && `#${parts}`));
}

// Leaves equal text alone, so that it stays selected and is not read aloud again.
function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

// Each row is a label, a value and maybe a note.
function showFacts(list, rows) {
  while (list.children.length > rows.length) list.lastChild.remove();
  rows.forEach((row, at) => {
    const parts = () => [el("dt"), el("dd"), el("dd", { className: "note" })];
    const fact = list.children[at] ?? list.appendChild(el("div", {}, ...parts()));
    [...fact.children].forEach((part, column) => setText(part, row[column] ?? ""));
  });
}

const NONE = "–";

function numberFormat(options) {
  const { format } = new Intl.NumberFormat("en-US", options);
  return (value) => (value === null || value === undefined ? NONE : format(value).replace("-", "−"));
}

const decimals = (digits) => ({ minimumFractionDigits: digits, maximumFractionDigits: digits });
const whole = numberFormat(decimals(0));
const count = numberFormat({ maximumFractionDigits: 2 });
const cents = numberFormat(decimals(2));
const price = numberFormat(decimals(4));
const precise = numberFormat({ maximumSignificantDigits: 3 });
const scientific = numberFormat({ notation: "scientific", maximumSignificantDigits: 3 });
const share = numberFormat({ style: "percent", ...decimals(1) });
const change = numberFormat({ style: "percent", signDisplay: "exceptZero", ...decimals(1) });
const signed = numberFormat({ signDisplay: "exceptZero", ...decimals(2) });

// Less than a cent is not shown as nothing.
const money = (value) => (value && Math.abs(value) < 0.005 ? precise(value) : cents(value));
const anySize = (value) => (value && Math.abs(Math.log10(Math.abs(value))) > 5 ? scientific(value) : precise(value));
const plural = (number, noun) => `${whole(number)}\u00a0${noun}${number === 1 ? "" : "s"}`;

function duration(seconds) {
  if (seconds < 120) return `${whole(seconds)} s`;
  if (seconds < 7200) return `${whole(seconds / 60)} min`;
  return seconds < 172800 ? `${whole(seconds / 3600)} h` : `${whole(seconds / 86400)} days`;
}

const HOUR = 3600;
const DAY = 24 * HOUR;

// A run's times, in its own zone and not the reader's. All are seconds since the epoch.
class Clock {
  constructor(zone, span) {
    try {
      new Intl.DateTimeFormat("en-GB", { timeZone: zone });
    } catch {
      zone = "UTC"; // This browser does not know the zone.
    }
    const writer = (options) => {
      const { format } = new Intl.DateTimeFormat("en-GB", { timeZone: zone, ...options });
      return (seconds) => format(seconds * 1000);
    };
    Object.assign(this, { zone, span, long: span[1] - span[0] > 26 * HOUR });
    this.time = writer({ hour: "2-digit", minute: "2-digit", hourCycle: "h23" });
    this.day = writer({ day: "numeric", month: "short" });
    this.date = writer({ day: "numeric", month: "long", year: "numeric" });
  }

  moment(seconds) {
    if (this.long || seconds < this.span[0] || seconds > this.span[1]) return `${this.day(seconds)} ${this.time(seconds)}`;
    return seconds === this.span[1] ? this.time(seconds).replace("00:00", "24:00") : this.time(seconds);
  }

  dates() {
    const [first, last] = [this.date(this.span[0]), this.date(this.span[1] - 1)];
    return first === last ? first : `${first} to ${last}`;
  }

  ticks(most) {
    const [start, end] = this.span;
    const least = (end - start) / most;
    const hours = this.long ? [] : [3 * HOUR, 6 * HOUR, 12 * HOUR];
    const step = hours.find((each) => each >= least) ?? Math.ceil(least / DAY) * DAY;
    const tickvals = [];
    for (let at = start; at <= end; at += step) tickvals.push(at);
    // An hour on, so that a day that a clock change has shifted keeps its date.
    return { tickvals, ticktext: tickvals.map((at) => (this.long ? this.day(at + HOUR) : this.moment(at))) };
  }
}
