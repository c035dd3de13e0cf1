// Chooses the day that the live page shows. The address names a past one, so that it can be shared.
"use strict";

class DayPicker {
  constructor(changed) {
    this.choose = (start) => {
      putInAddress("day", start === this.starts.at(-1) ? null : start);
      changed();
    };
    byId("day").onchange = ({ target }) => this.choose(Number(target.value));
    for (const [id, step] of [["earlier", -1], ["later", 1]]) {
      byId(id).onclick = () => byId(id).ariaDisabled === "true" || this.choose(this.starts[this.at + step]);
    }
  }

  // Null while the page follows the latest day.
  get chosen() {
    const start = fromAddress("day");
    return /^-?\d{1,12}$/.test(start) ? start : null;
  }

  show({ days, day, run }, clock) {
    const [list, at] = [byId("day"), days.indexOf(run.span[0])];
    if (`${days}` !== `${this.starts}`) {
      const label = (start) => clock.date(start) + (start === days.at(-1) ? " (latest)" : "");
      list.replaceChildren(...days.map((start) => el("option", { value: start }, label(start))));
    }
    // A day that is no longer kept gives way to the latest.
    if (at === days.length - 1 && this.chosen !== null) putInAddress("day", null);
    Object.assign(this, { starts: days, at });
    if (list.selectedIndex !== at) list.selectedIndex = at;
    byId("days").hidden = days.length < 2;
    byId("earlier").ariaDisabled = at === 0;
    byId("later").ariaDisabled = at === days.length - 1;
    const figures = [`Spend ${money(day.spend)}`, `clicks ${count(day.clicks)}`, `overdelivery ${money(day.overdelivery)}`];
    setText(byId("day-figures"), figures.join("\u00a0· "));
  }
}
