// The spectrum, the throughput trend and a router's history.

import { byId, chip, clock, colour, el, label, mbps, percent, show, svg } from "./dom.js";

const WIDTH = 300;
const MOST_SPAN_ROWS = 4;

export function drawSpectrum(spectrum) {
  const rows = stacked(spectrum);
  const bar = ({ channel, band, anchor, banned, radios, covered_by: users, busy, foreign }) => {
    const total = Math.min(Math.max(busy ?? 0, foreign ?? 0), 1);
    const known = busy != null || foreign != null;
    const part = (kind, share) => el("i", { class: kind, style: { height: `${100 * share}%` } });
    const wide = users.filter((user) => user.width_mhz > 20).map((user) => ({ ...user, band }));
    const within = wide.map((user) => ` It is part of ${label(user)}, with ${user.radios} radios.`).join("");
    const title = `Channel ${label({ channel, band })}: ${radios} radios. The busiest finds it ${percent(busy)} taken.${within}`;
    const span = (row) => {
      const user = wide.find((each) => row.has(label(each)));
      return el("i", user ? { class: "span", "data-wide": label(user), style: { "--c": colour(user.channel) } } : { class: "span" });
    };
    return el(
      "div",
      { class: "channel", title, style: { "--c": colour(channel) } },
      el("b", {}, known ? percent(total) : "?"),
      el("div", { class: known ? "bar" : "bar unknown" }, part("foreign", foreign ?? 0), part("own", total - (foreign ?? 0))),
      rows.map(span),
      chip({ channel, band }),
      el("small", {}, anchor ? "anchor" : banned ? "banned" : radios ? `×${radios}` : ""),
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

// A line breaks where samples are missing, rather than bridge a silence.
function runs(times) {
  const gaps = times.slice(1).map((time, index) => time - times[index]).sort((a, b) => a - b);
  const longest = 8 * (gaps[gaps.length >> 1] ?? 0);
  const found = [];
  times.forEach((time, index) => {
    if (!index || time - times[index - 1] > longest) found.push([]);
    found.at(-1).push(index);
  });
  return found;
}

function across(times) {
  const span = times.at(-1) - times[0] || 1;
  return (index) => +((WIDTH * (times[index] - times[0])) / span).toFixed(1);
}

function plot(times, series, top, height) {
  const x = across(times);
  const y = (value) => (height - 1 - ((height - 3) * Math.min(value, top)) / top).toFixed(1);
  const shapes = series.flatMap(({ values, kind }) =>
    runs(times).flatMap((run) => {
      const path = run.map((index) => `${x(index)},${y(values[index])}`).join("L");
      const area = svg("path", { class: "area", d: `M${x(run[0])},${height}L${path}V${height}Z` });
      return [kind === "main" && area, svg("path", { class: kind, d: `M${path}` })];
    }),
  );
  return svg("svg", { class: "plot", viewBox: `0 0 ${WIDTH} ${height}`, preserveAspectRatio: "none", height }, shapes);
}

export function drawTrend(trend) {
  const values = trend.map(([, value]) => value);
  const times = trend.map(([time]) => time);
  show(byId("trend"), [trend.length > 1 && plot(times, [{ values, kind: "main" }], Math.max(1, ...values), 40)]);
}

// Each radio is a strip in the colours of the channels that it has been on.
function strip(history, radio) {
  const times = history.map((sample) => sample.time);
  const x = across(times);
  const blocks = [];
  for (const run of runs(times)) {
    for (const index of run) {
      const [channel, , widthMhz, band] = history[index].radios[radio] ?? [];
      const name = label({ channel, width_mhz: widthMhz, band });
      if (index === run[0] || blocks.at(-1).name !== name) blocks.push({ channel, name, from: x(index) });
      blocks.at(-1).to = x(Math.min(index + 1, run.at(-1)));
    }
  }
  const block = ({ channel, name, from, to }) =>
    el(
      "i",
      { title: `channel ${name}`, style: { "--c": colour(channel), left: percent(from / WIDTH), right: percent(1 - to / WIDTH) } },
      to - from > 8 + 6 * name.length && name,
    );
  return el("div", { class: "strip" }, blocks.filter(({ channel }) => channel).map(block));
}

export function drawHistory(history, isGateway) {
  if (history.length < 2) {
    show(byId("history"), [el("p", { class: "quiet" }, "Nothing in this time.")]);
    return;
  }
  const times = history.map((sample) => sample.time);
  const main = history.map((sample) => (isGateway ? sample.uplink_mbps ?? 0 : sample.demand_mbps));
  const capacity = history.map((sample) => sample.capacity_mbps);
  // A capacity far above the traffic would flatten it, and is left off the chart.
  const most = Math.max(1, ...main);
  const withCapacity = Math.min(...capacity) < 3 * most;
  const top = 1.1 * Math.max(most, withCapacity ? Math.min(Math.max(...capacity), 3 * most) : 0);
  const series = [{ values: main, kind: "main" }, ...(withCapacity ? [{ values: capacity, kind: "limit" }] : [])];
  const when = (time) => (times.at(-1) - times[0] > 43200 ? new Date(time * 1000).toLocaleString() : clock(time));
  show(byId("history"), [
    el(
      "p",
      { class: "key spread" },
      el("span", {}, `${mbps(top)} Mb/s`),
      el("span", {}, el("i", { class: "main" }), isGateway ? "uplink " : "wanted ", withCapacity && [el("i", { class: "limit" }), "capacity"]),
    ),
    plot(times, series, top, 64),
    history.at(-1).radios.map((_, radio) => strip(history, radio)),
    el("p", { class: "key spread" }, el("span", {}, when(times[0])), el("span", {}, when(times.at(-1)))),
  ]);
}
