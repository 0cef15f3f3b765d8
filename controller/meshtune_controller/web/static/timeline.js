// What happened, newest first. A plan is one row, and so is an outage.

import { get } from "./api.js";
import { byId, duration, el, named, show, when } from "./dom.js";
import { MOVES, eventStory, incidentStory, planStory } from "./words.js";

const PAGE = 120;
const PLAN_EVENTS = 2000;
const NOTABLE = [
  ...MOVES, "plan checked", "plan waiting", "move undone", "would move", "mode changed", "command obeyed", "router heard again",
  "started", "stopped", "route lost", "route found", "uplink down", "uplink up", "clients limited", "limit lifted", "follower reached",
];
const OF_SILENCE = ["router silent", "router heard again", "route lost", "route found"];
// An outage accounts for those this near it.
const NEAR_S = 15;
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

// Returns the plans, and the moves that are new since the last call. `until` is null for now.
export async function refreshTimeline({ router, kind }, until) {
  const key = JSON.stringify([router, kind, until]);
  if (feed.key !== key) feed = { key, most: PAGE, cursors: null, events: new Map(), plans: [] };
  const asked = feed;
  // One more than is shown tells whether there are older ones.
  const limit = asked.most + 1;
  const base = [["limit", limit], ["router", router], ["peers", 1], ["until", until]];
  const [{ incidents }, ...pages] = await Promise.all([
    get("incidents", { until, limit: 4 * limit }),
    ...QUERIES[kind].map((query, index) => get("events", [...base, ...query, ["after", asked.cursors?.[index]]])),
  ]);
  const arrived = pages.flatMap((page) => page.events);
  const news = !asked.cursors || pages[0].cursor !== asked.cursors[0];
  const { plans } = news ? await get("plans", { until, limit: PLAN_EVENTS }) : asked;
  if (asked !== feed) return { plans, moves: [] };
  const fresh = feed.cursors ? arrived : [];
  // After a flood, it skips to the newest rather than read it all.
  const flooded = feed.cursors && pages.some((page) => page.events.length === limit);
  const all = [...feed.events, ...arrived.map((event) => [JSON.stringify(event), event])];
  // Of two events at one time, the later to arrive is the later.
  const events = [...new Map(all)].sort(([, a], [, b]) => a.time - b.time).slice(-limit);
  Object.assign(feed, { plans, events: new Map(events), cursors: flooded ? null : pages.map((page) => page.cursor) });
  draw(kind === "all" ? events.map(eventRow) : folded(events, plans, incidents, { router, kind }), router, until);
  return { plans, moves: fresh.filter((event) => MOVES.includes(event.event)) };
}

function draw(found, router, until) {
  const rows = found.sort((a, b) => a.time - b.time).reverse().slice(0, feed.most);
  const item = ({ key, look, time, router: name, story, title }) =>
    el("li", { class: look, "data-key": key, title }, el("time", {}, when(time)), el("span", {}, named(name), " ", story));
  const older = el("li", { class: "more", "data-key": "more" }, `These are the latest ${rows.length}.`, el("button", { id: "older" }, "Show older"));
  const nothing = el("li", { class: "more" }, until == null ? "Nothing yet." : "Nothing by then.");
  byId("timeline-title").textContent = (router ? `Timeline of ${router}` : "Timeline") + (until == null ? "" : `, to ${when(until)}`);
  show(byId("timeline"), rows.length ? [rows.map(item), Math.max(feed.events.size, found.length) > feed.most && older] : [nothing]);
}

const eventRow = ([key, event]) => ({
  key, time: event.time, router: event.router, title: event.event, story: eventStory(event), look: MOVES.includes(event.event) ? "move" : event.level,
});

function folded(events, plans, incidents, { router, kind }) {
  const since = events.length > feed.most ? events[0][1].time : 0;
  const failed = (plan) => !["kept", "made", "under way"].includes(plan.outcome);
  const isOurs = (plan) => !router || plan.author === router || plan.changes.some((change) => change.router === router);
  const shown = plans.filter((plan) => plan.time >= since && isOurs(plan) && (kind === "moves" || failed(plan)));
  const ids = new Set(shown.map(({ plan }) => plan));
  const outages = incidents.filter((each) => each.kind === "outage");
  const isOutage = (event) =>
    OF_SILENCE.includes(event.event) && outages.some((each) => each.router === event.router && event.time > each.since - NEAR_S && (each.open || event.time < each.until + NEAR_S));
  const rows = [];
  const lost = new Map();
  for (const [key, event] of events.filter(([, each]) => !ids.has(each.plan) && !isOutage(each))) {
    const gap = event.event === "route found" && lost.get(event.router);
    if (gap) gap.story = el("b", {}, `had no way to a gateway for ${duration(Math.max(event.time - gap.time, 1))}`);
    else rows.push(eventRow([key, event]));
    if (event.event === "route lost") lost.set(event.router, rows.at(-1));
    else if (gap || event.event === "started") lost.delete(event.router);
  }
  return [
    ...rows,
    ...shown.map((plan) => ({ key: plan.plan, time: plan.time, router: plan.author, title: plan.why, story: planStory(plan), look: failed(plan) ? "move warning" : "move" })),
    ...incidents
      .filter((each) => each.until >= since && each.kind !== "approval" && (!router || each.router === router))
      .map((each) => ({ key: JSON.stringify([each.kind, each.subject, each.since]), time: each.since, router: each.router, story: incidentStory(each), look: each.kind === "outage" ? "outage error" : "warning" })),
  ];
}
