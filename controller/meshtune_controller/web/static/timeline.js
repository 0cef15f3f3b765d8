// The events, newest first.

import { get } from "./api.js";
import { byId, chip, clock, el, label, show } from "./dom.js";

const KEPT = 120;
const HEAD = ["time", "level", "router", "event", "why", "cause"];
const MOVES = ["link moved", "cell moved", "anchor moved", "band moved", "branch followed", "radio rejoined"];
const NOTABLE = [
  ...MOVES, "would move", "mode changed", "command obeyed", "router heard again", "started", "stopped",
  "route lost", "uplink down",
];
// What each choice of the menu asks the controller for.
const QUERIES = {
  moves: [NOTABLE.map((event) => ["event", event]), [["level", "warning"]]],
  warning: [[["level", "warning"]]],
  all: [[]],
};
let feed = { key: null };

// Returns the moves that are new since the last call.
export async function refreshTimeline(router) {
  const kind = byId("kind").value;
  const key = JSON.stringify([router, kind]);
  if (feed.key !== key) feed = { key, cursors: null, events: new Map() };
  const asked = feed;
  const base = [["limit", KEPT], ...(router ? [["router", router]] : [])];
  const after = (index) => (asked.cursors ? [["after", asked.cursors[index]]] : []);
  const pages = await Promise.all(QUERIES[kind].map((query, index) => get("events", [...base, ...query, ...after(index)])));
  if (asked !== feed) return [];
  const arrived = pages.flatMap((page) => page.events);
  const fresh = feed.cursors ? arrived : [];
  // After a flood, it skips to the newest rather than read it all.
  const flooded = feed.cursors && pages.some((page) => page.events.length === KEPT);
  feed.cursors = flooded ? null : pages.map((page) => page.cursor);
  const all = [...feed.events, ...arrived.map((event) => [JSON.stringify(event), event])];
  feed.events = new Map([...new Map(all)].sort(([, a], [, b]) => b.time - a.time).slice(0, KEPT));
  const rows = [...feed.events.values()].map(row);
  byId("timeline-title").textContent = router ? `Timeline of ${router}` : "Timeline";
  show(byId("timeline"), rows.length ? rows : [el("li", { class: "quiet" }, "Nothing yet.")]);
  return fresh.filter((event) => MOVES.includes(event.event));
}

function row(event) {
  const day = new Date(event.time * 1000);
  const today = day.toDateString() === new Date().toDateString();
  const date = today ? "" : `${day.toLocaleDateString([], { month: "short", day: "numeric" })} `;
  return el(
    "li",
    { class: MOVES.includes(event.event) ? "move" : event.level },
    el("time", {}, date + clock(event.time)),
    el("button", { class: "name", "data-router": event.router }, event.router),
    el("span", {}, el("b", {}, event.event), " ", story(event)),
  );
}

function plain(value) {
  if (Array.isArray(value)) return value.map(plain).join(", ");
  if (value && typeof value === "object") return plain(Object.entries(value).map(([key, each]) => `${key}: ${plain(each)}`));
  return String(value);
}

function story(event) {
  const why = [event.cause, event.why].filter(Boolean).map(plain).join("; ");
  if (Number.isInteger(event.channel) && Number.isInteger(event.was)) {
    const peers = event.peers?.length ? ` with ${plain(event.peers)}` : "";
    const gain = Number.isFinite(event.gain_mbps) ? ` (+${event.gain_mbps} Mb/s expected)` : "";
    const was = { channel: event.was, width_mhz: event.was_width_mhz, band: event.band };
    return [...(label(was) === label(event) ? [] : [chip(was), " → "]), chip(event), peers, why && el("small", {}, ` · ${why}${gain}`)];
  }
  const figures = Object.keys(event).filter((key) => !HEAD.includes(key)).map((key) => `${key} ${plain(event[key])}`);
  return el("small", {}, [why, ...figures].filter(Boolean).join(" · "));
}
