// What happened, in words for someone who has read no manual.

import { chip, duration, el, label, mbps, when } from "./dom.js";

export const MOVES = ["link moved", "cell opened", "cell moved", "anchor moved", "band moved", "branch followed", "radio rejoined"];
const TAKEN_BACK = ["move rolled back", "move undone"];
const HEAD = ["time", "level", "router", "event", "why", "cause", "plan", "interface"];
const UNITS = { mbps: "Mb/s", dbm: "dBm", mhz: "MHz", s: "s" };
const MODES = { observe: "it only watches", radios: "it tunes channels", full: "it tunes channels and routes" };
// For each event: its headline, and the fields that this has told.
const HEADLINES = {
  "link moved": () => ["moved a link to another channel"],
  "cell opened": () => ["gave a neighbour a channel of its own"],
  "cell moved": () => ["moved a radio, with all that are linked to it"],
  "branch followed": () => ["followed its relay to another channel"],
  "band moved": () => ["changed channel with the whole mesh"],
  "anchor moved": () => ["changed channel with the whole mesh"],
  "band move announced": () => ["announced a new channel for the whole mesh"],
  "anchor decreed": () => ["announced a new channel for the whole mesh"],
  "band move vetoed": () => ["objected to a new channel for the whole mesh"],
  "anchor move vetoed": () => ["objected to a new channel for the whole mesh"],
  "radio rejoined": () => ["caught up with neighbours that had changed channel"],
  "move rolled back": () => ["went back, since the new channel did not work"],
  "move undone": () => ["went back from a new channel"],
  "channel cleared": () => ["listened for radar, so that it can use a channel later"],
  "would move": () => ["would change channel, if it were tuning"],
  "plan waiting": (plan) => [`has a change of channel that ${waits(plan)}`, "waits_for", "needs_approval"],
  "route lost": () => ["lost its way to a gateway"],
  "route found": () => ["found a way to a gateway"],
  "router silent": () => ["stopped reporting"],
  "router heard again": () => ["reports again"],
  "uplink down": () => ["lost its internet line"],
  "uplink up": () => ["has its internet line"],
  "clients limited": ({ direction, limit_mbps: limit }) => [`holds its clients' ${direction}s to their fair share, ${limit} Mb/s`, "direction", "limit_mbps", "traffic_mbps"],
  "limit lifted": ({ direction }) => [`no longer limits its clients' ${direction}s`, "direction"],
  "mode changed": ({ mode }) => [`is now in mode ${mode}: ${MODES[mode]}`, "mode", "was"],
  started: ({ mode }) => [`started in mode ${mode}: ${MODES[mode]}`, "mode", "policy", "radios"],
};
export const OUTCOMES = {
  kept: "kept, after a check",
  made: "made",
  "under way": "under way",
  undone: "undone",
  "rolled back": "did not work, and went back",
  vetoed: "called off",
};

function plain(value) {
  if (Array.isArray(value)) return value.map(plain).join(", ");
  if (value && typeof value === "object") return plain(Object.entries(value).map(([key, each]) => `${key}: ${plain(each)}`));
  return String(value);
}

function figure(key, value) {
  const [, name, unit] = key.match(/^(.+)_(mbps|dbm|mhz|s)$/) ?? [null, key];
  return [`${name.replaceAll("_", " ")}:`, plain(value), UNITS[unit]].filter(Boolean).join(" ");
}

const aside = (...parts) => parts.some(Boolean) && el("small", {}, ` · ${parts.filter(Boolean).join(" · ")}`);
// A plan names a thing that will come, or says what is in the way.
export const waits = ({ waits_for: what, needs_approval: asks }) => `waits${asks || /^quiet hours/.test(what) ? " for" : ":"} ${what}`;
export const few = (items, most = 3) => items.slice(0, most).join(", ") + (items.length > most ? ` and ${items.length - most} more` : "");
export const signed = (value) => (value == null ? "–" : `${value < 0 ? "−" : "+"}${mbps(Math.abs(value))}`);

export function eventStory(event) {
  const [headline, ...told] = Object.hasOwn(HEADLINES, event.event) ? HEADLINES[event.event](event) : [event.event];
  const why = [event.cause, event.why].filter(Boolean).map(plain).join("; ");
  if (Number.isInteger(event.channel) && Number.isInteger(event.was)) {
    const was = { channel: event.was, width_mhz: event.was_width_mhz, band: event.band };
    const [from, to] = TAKEN_BACK.includes(event.event) ? [event, was] : [was, event];
    const peers = event.peers?.length > 0 && `together with ${plain(event.peers)}`;
    const gain = Number.isFinite(event.gain_mbps) && `${signed(event.gain_mbps)} Mb/s expected`;
    return [el("b", {}, headline), " ", label(from) === label(to) ? "on " : [chip(from), " → "], chip(to), aside(peers, why, gain)];
  }
  const rest = Object.keys(event).filter((key) => ![...HEAD, ...told].includes(key));
  return [el("b", {}, headline), aside(why, ...rest.map((key) => figure(key, event[key])))];
}

// Of a channel that is already written as 149/80.
export const written = (text) => chip({ channel: parseInt(text.replace("6g", "")), band: text.startsWith("6g") && 6, width_mhz: +text.split("/")[1] });

export function changes(plan) {
  const moves = new Map();
  for (const { router, was, channel } of plan.changes) moves.set(`${was} ${channel}`, [...(moves.get(`${was} ${channel}`) ?? []), router]);
  return [...moves].map(([key, routers], index) => {
    const [was, channel] = key.split(" ");
    return el("span", {}, index > 0 && "; ", was === channel ? "on " : [written(was), " → "], written(channel), ` at ${few(routers)}`);
  });
}

export const cuts = (plan) => few(Object.entries(plan.cuts_s).sort(([, a], [, b]) => b - a).map(([router, seconds]) => `${router} ${seconds.toFixed(1)} s`));

export function planStory(plan) {
  const gains = [plan.gain_mbps != null && `${signed(plan.gain_mbps)} Mb/s expected`, plan.gained_mbps != null && `${signed(plan.gained_mbps)} measured`];
  const headline = { kept: "changed channel", made: "changed channel", "under way": "is changing channel" }[plan.outcome] ?? "tried another channel";
  const fate = !["made", "under way"].includes(plan.outcome) && [OUTCOMES[plan.outcome], plan.cause].filter(Boolean).join(": ");
  return [el("b", {}, headline), " ", changes(plan), aside(fate, gains.filter(Boolean).join(", "), cuts(plan) && `cut off ${cuts(plan)}`)];
}

export function incidentStory({ kind, subject, open, seconds, until, why }) {
  const [now, then] = {
    outage: ["has been offline", "was offline"],
    starved: ["has been starved", "was starved"],
    foreign: [`has heard a foreign network on channel ${subject}`, `heard a foreign network on channel ${subject}`],
    approval: ["has awaited approval of a plan", "awaited approval of a plan"],
  }[kind];
  return [el("b", {}, `${open ? now : then} for ${duration(Math.max(seconds, 1))}`), aside(!open && `until ${when(until)}`, why)];
}
