// The events, newest first.

import { get } from "./api.js";
import { byId, chip, el, label, named, show, when } from "./dom.js";

const PAGE = 120;
const HEAD = ["time", "level", "router", "event", "why", "cause"];
const UNITS = { mbps: "Mb/s", dbm: "dBm", mhz: "MHz", s: "s" };
const MOVES = ["link moved", "cell moved", "anchor moved", "band moved", "branch followed", "radio rejoined"];
const NOTABLE = [
  ...MOVES, "would move", "mode changed", "command obeyed", "router heard again", "started", "stopped",
  "route lost", "uplink down", "uplink up", "clients limited", "limit lifted", "follower reached",
];
// What each choice of the menu asks the controller for.
const QUERIES = {
  moves: [NOTABLE.map((event) => ["event", event]), [["level", "warning"]]],
  warning: [[["level", "warning"]]],
  all: [[]],
};
let feed = { key: null };

export function showOlder() {
  feed = { ...feed, most: feed.most + PAGE, cursors: null };
}

// Returns the moves that are new since the last call. `until` is null for now.
export async function refreshTimeline({ router, kind }, until) {
  const key = JSON.stringify([router, kind, until]);
  if (feed.key !== key) feed = { key, most: PAGE, cursors: null, events: new Map() };
  const asked = feed;
  // One more than is shown tells whether there are older ones.
  const limit = asked.most + 1;
  const base = [["limit", limit], ["router", router], ["peers", 1], ["until", until]];
  const pages = await Promise.all(QUERIES[kind].map((query, index) => get("events", [...base, ...query, ["after", asked.cursors?.[index]]])));
  if (asked !== feed) return [];
  const arrived = pages.flatMap((page) => page.events);
  const fresh = feed.cursors ? arrived : [];
  // After a flood, it skips to the newest rather than read it all.
  const flooded = feed.cursors && pages.some((page) => page.events.length === limit);
  feed.cursors = flooded ? null : pages.map((page) => page.cursor);
  const all = [...feed.events, ...arrived.map((event) => [JSON.stringify(event), event])];
  feed.events = new Map([...new Map(all)].sort(([, a], [, b]) => b.time - a.time).slice(0, limit));
  const rows = [...feed.events].slice(0, feed.most).map(row);
  const older = el("li", { class: "more", "data-key": "more" }, `These are the latest ${rows.length}.`, el("button", { id: "older" }, "Show older"));
  const nothing = el("li", { class: "more" }, until == null ? "Nothing yet." : "Nothing by then.");
  byId("timeline-title").textContent = (router ? `Timeline of ${router}` : "Timeline") + (until == null ? "" : `, to ${when(until)}`);
  show(byId("timeline"), rows.length ? [rows, feed.events.size > feed.most && older] : [nothing]);
  return fresh.filter((event) => MOVES.includes(event.event));
}

const row = ([key, event]) =>
  el(
    "li",
    { class: MOVES.includes(event.event) ? "move" : event.level, "data-key": key },
    el("time", {}, when(event.time)),
    named(event.router),
    el("span", {}, el("b", {}, event.event), " ", story(event)),
  );

function plain(value) {
  if (Array.isArray(value)) return value.map(plain).join(", ");
  if (value && typeof value === "object") return plain(Object.entries(value).map(([key, each]) => `${key}: ${plain(each)}`));
  return String(value);
}

function figure(key, value) {
  const [, name, unit] = key.match(/^(.+)_(mbps|dbm|mhz|s)$/) ?? [null, key];
  return [name.replaceAll("_", " "), plain(value), UNITS[unit]].filter(Boolean).join(" ");
}

function story(event) {
  const why = [event.cause, event.why].filter(Boolean).map(plain).join("; ");
  if (Number.isInteger(event.channel) && Number.isInteger(event.was)) {
    const peers = event.peers?.length ? ` with ${plain(event.peers)}` : "";
    const gain = Number.isFinite(event.gain_mbps) ? ` (+${event.gain_mbps} Mb/s expected)` : "";
    const was = { channel: event.was, width_mhz: event.was_width_mhz, band: event.band };
    return [...(label(was) === label(event) ? [] : [chip(was), " → "]), chip(event), peers, why && el("small", {}, ` · ${why}${gain}`)];
  }
  const figures = Object.keys(event).filter((key) => !HEAD.includes(key)).map((key) => figure(key, event[key]));
  return el("small", {}, [why, ...figures].filter(Boolean).join(" · "));
}
