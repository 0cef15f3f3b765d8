// Each 20 MHz channel, as the router that finds it busiest does.

import { byId, chip, colour, duration, el, label, percent, show } from "./dom.js";

const MOST_SPAN_ROWS = 4;

const ageOf = (seconds) => (seconds < 5400 ? `${Math.round(seconds / 60)}m` : `${Math.round(seconds / 3600)}h`);

export function drawSpectrum(spectrum) {
  const rows = stacked(spectrum);
  const bar = ({ channel, band, anchor, banned, radios, covered_by: users, busy, foreign, fresh, age_s: age, router }) => {
    const total = Math.min(Math.max(busy ?? 0, foreign ?? 0), 1);
    const known = busy != null || foreign != null;
    const part = (kind, share) => el("i", { class: kind, style: { height: `${100 * share}%` } });
    const wide = users.filter((user) => user.width_mhz > 20).map((user) => ({ ...user, band }));
    const within = wide.map((user) => ` It is part of ${label(user)}, with ${user.radios} radios.`).join("");
    const old = known && !fresh;
    const found = old ? `${router} found it ${percent(total)} taken ${duration(age)} ago, and nobody has listened since` : `${router} finds it ${percent(total)} taken`;
    const title = `Channel ${label({ channel, band })}: ${radios} radios. ${known ? found : "Nobody has listened there"}.${within}`;
    const span = (row) => {
      const user = wide.find((each) => row.has(label(each)));
      return el("i", user ? { class: "span", "data-wide": label(user), style: { "--c": colour(user.channel) } } : { class: "span" });
    };
    return el(
      "div",
      { class: old ? "channel old" : "channel", title, style: { "--c": colour(channel) } },
      el("b", {}, known ? percent(total) : "?"),
      el("div", { class: known ? "bar" : "bar unknown" }, part("foreign", Math.min(foreign ?? 0, 1)), part("own", Math.max(total - (foreign ?? 0), 0))),
      rows.map(span),
      chip({ channel, band }),
      el("small", {}, old ? ageOf(age) : anchor ? "anchor" : banned ? "banned" : radios ? `×${radios}` : ""),
    );
  };
  show(byId("spectrum"), spectrum.map(bar));
}

// A wide channel is a line under all that it covers. Those that overlap go in different rows.
function stacked(spectrum) {
  const rows = [];
  for (const { band, covered_by: users } of spectrum) {
    const names = users.filter((user) => user.width_mhz > 20).map((user) => label({ ...user, band }));
    for (const name of names.filter((each) => !rows.some((row) => row.has(each)))) {
      const free = rows.find((row) => !names.some((each) => row.has(each)));
      if (free) free.add(name);
      else rows.push(new Set([name]));
    }
  }
  return rows.slice(0, MOST_SPAN_ROWS);
}
