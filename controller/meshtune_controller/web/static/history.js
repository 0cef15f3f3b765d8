// Charts of the past: the whole mesh's under the map, and one router's beside it.

import { byId, colour, el, grade, label, mbps, ms, number, percent, quiet, show, svg, table, when } from "./dom.js";

const WIDTH = 600;
const MOST_MARKS = 150;
const KEY_STEPS = { ArrowLeft: -1, ArrowDown: -1, ArrowRight: 1, ArrowUp: 1, PageDown: -10, PageUp: 10, Home: -Infinity, End: Infinity };

// The samples on an axis from the first of them to the last, or to `now`, each with its place from 0 to 1.
// There is a silence before a sample that comes three of its own lengths late.
function placed(samples, now = 0) {
  const joins = (sample, time, seconds) => time - sample.last_at <= 3 * Math.min(seconds, 200) + 2;
  const ends = samples.map((sample, index) => {
    const next = samples[index + 1] ?? { time: Math.max(now, sample.last_at + 1), seconds: Math.max(sample.seconds, 10) };
    return joins(sample, next.time, next.seconds) ? next.time : sample.last_at + 1;
  });
  const [since, until] = [samples[0].time, Math.max(ends.at(-1), now)];
  const x = (time) => (time - since) / (until - since);
  return { since, until, x, cells: samples.map((sample, index) => ({ sample, from: x(sample.time), to: x(ends[index]) })) };
}

// Neighbouring cells, as far as `alike` holds.
function runs(cells, alike = () => true) {
  const found = [];
  for (const cell of cells) {
    const last = found.at(-1)?.at(-1);
    if (last?.to === cell.from && alike(last.sample, cell.sample)) found.at(-1).push(cell);
    else found.push([cell]);
  }
  return found;
}

const most = (samples, ...keys) => Math.max(0, ...samples.flatMap((sample) => keys.map((key) => sample[key] ?? 0)));

// Each series is its key in a sample, and how it is drawn: as `peak`, `main` or `limit`.
function plot({ cells }, series, top, height) {
  const x = (place) => (WIDTH * place).toFixed(1);
  const y = (value) => (height - 1 - ((height - 3) * Math.min(value, top)) / top).toFixed(1);
  const shapes = Object.entries(series).flatMap(([kind, key]) =>
    runs(cells.filter(({ sample }) => sample[key] != null)).flatMap((run) => {
      const steps = run.map(({ sample, from, to }) => `${x(from)},${y(sample[key])}H${x(to)}`).join("L");
      const area = svg("path", { class: kind === "peak" ? kind : "area", d: `M${x(run[0].from)},${height}L${steps}V${height}Z` });
      return [kind !== "limit" && area, kind !== "peak" && svg("path", { class: kind, d: `M${steps}` })];
    }),
  );
  return svg("svg", { class: "plot", viewBox: `0 0 ${WIDTH} ${height}`, preserveAspectRatio: "none", height }, shapes);
}

// `describe` gives a sample's `text`, and its block's `class` or `colour`.
function strip({ cells }, kind, describe) {
  const known = cells.filter(({ sample }) => describe(sample));
  const block = (run) => {
    const [from, to, look] = [run[0].from, run.at(-1).to, describe(run[0].sample)];
    const style = { "--c": look.colour ?? "none", left: `${100 * from}%`, width: `${100 * (to - from)}%` };
    return el("i", { class: look.class, title: look.text, style }, kind !== "states" && to - from > 0.03 + 0.018 * look.text.length && look.text);
  };
  return known.length > 0 && el("div", { class: `strip ${kind}` }, runs(known, (a, b) => describe(a).text === describe(b).text).map(block));
}

const states = (axis) => strip(axis, "states", ({ state }) => state && { text: state, class: grade(state) });
const swatch = (kind, text) => [el("i", { class: kind }), text];
const key = (start, ...swatches) => el("p", { class: "key spread" }, el("span", {}, start), el("span", {}, swatches));

// A tick for each plan, and a flag wherever tuning began or ended.
function marks({ cells, x, since, until }, plans) {
  const mark = (kind, time, title, text) => el("i", { class: `mark ${kind}${x(time) > 0.75 ? " late" : ""}`, title, style: { left: `${100 * x(time)}%` } }, text);
  const turns = cells.filter(({ sample }, index) => index && !sample.tuning !== !cells[index - 1].sample.tuning).slice(-MOST_MARKS);
  const within = plans.filter(({ time }) => time >= since && time <= until).slice(-MOST_MARKS);
  const turned = ({ sample }, index) => {
    const text = sample.tuning ? "tuning began" : "tuning ended";
    return mark("turn", sample.time, text, index === turns.length - 1 && el("b", {}, text));
  };
  return el("div", { class: "marks" }, within.map((plan) => mark("plan", plan.time, `${when(plan.time)}: a change of channel, ${plan.outcome}`)), turns.map(turned));
}

function chart(axis, at, ...parts) {
  const cursor = at >= axis.since && at <= axis.until && el("i", { class: "cursor", style: { left: `${100 * axis.x(at)}%` } });
  const range = { "aria-valuemin": axis.since, "aria-valuemax": axis.until, "aria-valuenow": at ?? axis.until, "aria-valuetext": at ? when(at) : "now" };
  const title = "Click, or use the arrow keys, to go to a time";
  return el("div", { class: "chart", "data-key": "chart", tabindex: 0, role: "slider", "aria-label": "The time shown", title, ...range }, parts, cursor);
}

// A history of version 1 has no figure for what clients get.
function traffic(samples, isGateway) {
  if (isGateway) return [{ peak: "peak_uplink_mbps", main: "uplink_mbps" }, swatch("main", "uplink"), swatch("peak", "peak")];
  if (samples.every((sample) => sample.wants_mbps == null)) return [{ peak: "peak_demand_mbps", main: "demand_mbps" }, swatch("main", "to pass on"), swatch("peak", "peak")];
  return [{ peak: "peak_wants_mbps", limit: "wants_mbps", main: "gets_mbps" }, swatch("main", "gets"), swatch("limit", "wants"), swatch("peak", "peak")];
}

export function drawMeshHistory(samples, { at, now, plans }) {
  if (!samples.length) {
    show(byId("mesh-history"), [quiet("The history has nothing of this time yet.")]);
    return;
  }
  const axis = placed(samples, now);
  const [series, ...swatches] = traffic(samples, samples.every((sample) => sample.wants_mbps == null));
  const top = Math.max(1, most(samples, ...Object.values(series)));
  show(byId("mesh-history"), [
    key(`All routers, 0 to ${mbps(top)} Mb/s`, swatches),
    chart(axis, at, marks(axis, plans), plot(axis, series, top, 34), states(axis)),
    el("p", { class: "key spread" }, el("span", {}, when(axis.since)), el("span", {}, plans.length > 0 && swatch("plan", "change of channel")), el("span", {}, when(axis.until))),
  ]);
}

export function drawHistory(samples, isGateway, name, { at, now, plans }) {
  if (!samples.length) {
    show(byId("history"), [quiet("It reported nothing in this time.")]);
    return;
  }
  const axis = placed(samples, now);
  const [series, ...swatches] = traffic(samples, isGateway);
  const [top, slowest] = [Math.max(1, most(samples, ...Object.values(series))), most(samples, "peak_latency_ms")];
  const radio = (index) => (sample) => {
    const [[channel], [widthMhz, band]] = [sample.radios[index] ?? [], sample.widths[index] ?? []];
    return channel && { text: label({ channel, width_mhz: widthMhz, band }), colour: colour(channel) };
  };
  const hops = strip(axis, "hops", ({ next_hop: hop }) => hop && { text: `via ${hop}` });
  show(byId("history"), [
    chart(
      axis,
      at,
      key(`0 to ${mbps(top)} Mb/s`, swatches),
      marks(axis, plans.filter((plan) => plan.changes.some(({ router }) => router === name))),
      plot(axis, series, top, 56),
      states(axis),
      slowest > 0 && [key(`0 to ${ms(slowest)} ms`, swatch("main", "round trip"), swatch("peak", "peak")), plot(axis, { peak: "peak_latency_ms", main: "latency_ms" }, slowest, 28)],
      hops,
      samples.at(-1).radios.map((_, index) => strip(axis, "channels", radio(index))),
    ),
    el("p", { class: "key spread" }, el("span", {}, when(axis.since)), el("span", {}, when(axis.until))),
    hops && summary(samples),
  ]);
}

function summary(samples) {
  const having = (name) => samples.filter((sample) => sample[name] != null);
  const mean = (name) => {
    const seconds = having(name).reduce((sum, sample) => sum + sample.seconds, 0);
    return seconds ? having(name).reduce((sum, sample) => sum + sample[name] * sample.seconds, 0) / seconds : null;
  };
  const extreme = (name) => (having(name).length ? Math[name.startsWith("peak") ? "max" : "min"](...having(name).map((sample) => sample[name])) : null);
  const row = (title, [latency, loss, signal, retries]) => el("tr", {}, el("td", { class: "quiet" }, title), [ms(latency), percent(loss), signal?.toFixed(0) ?? "–", percent(retries)].map(number));
  return table(
    ["", ">ms", ">Loss", ">Signal, dBm", ">Retries"],
    [row("mean", ["latency_ms", "loss", "signal_dbm", "retry_share"].map(mean)), row("worst", ["peak_latency_ms", "peak_loss", "least_signal_dbm", "peak_retry_share"].map(extreme))],
  );
}

// For the whole mesh, the most routers in trouble come before the worst of them.
const isWorse = (a, b) => ((a.peak_trouble ?? 0) - (b.peak_trouble ?? 0) || (a.severity ?? 0) - (b.severity ?? 0)) >= 0;
export const worstTime = (samples) => samples.reduce((worst, sample) => (isWorse(sample, worst) ? sample : worst), samples[0])?.worst_at;

// Where a key leads from `at`: null is now, and undefined is for a key that means nothing here.
export function timeByKey(key, samples, at) {
  if (!Object.hasOwn(KEY_STEPS, key)) return undefined;
  const here = at ? samples.findLastIndex(({ time }) => time <= at) : samples.length;
  return samples[Math.max(here + KEY_STEPS[key], 0)]?.worst_at ?? null;
}

// The time that a click on a chart of these samples means: the worst moment under the finger.
export function timeAt(event, samples) {
  const chart = event.target.closest(".chart");
  const { left, width } = chart.getBoundingClientRect();
  const [place, reach] = [(event.clientX - left) / width, (event.pointerType === "touch" ? 10 : 3) / width];
  const axis = placed(samples, +chart.getAttribute("aria-valuemax"));
  const under = axis.cells.filter(({ from, to }) => to >= place - reach && from <= place + reach);
  return worstTime(under.map(({ sample }) => sample)) ?? axis.since + place * (axis.until - axis.since);
}
