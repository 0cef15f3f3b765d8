// Who is worst off: the line above the map, and the list of routers.

import { ails, badge, byId, chip, el, grade, ms, named, percent, quiet, served, show } from "./dom.js";

const MOST_ROWS = 100;
// A row must not slip away from a pointer that is on its way to it.
const STILL_MS = 2500;
let order = new Map();
let pointedAt = -Infinity;
byId("rows").addEventListener("pointermove", () => (pointedAt = performance.now()));

export function drawVerdict({ worst }) {
  const verdict = byId("verdict");
  verdict.hidden = !worst;
  if (!worst) return;
  verdict.className = grade(worst.state);
  const well = ["fine", "idle"].includes(worst.state);
  const sentence = el("p", {}, "Worst off: ", named(worst.router), `. ${worst.why}`);
  show(verdict, well ? [el("span", { class: "badge good" }, "fine"), el("p", {}, "No router is known to be short of anything.")] : [badge(worst.state), sentence]);
}

function row(router) {
  const { name, state, stale, gateway, follower, radios, gets_mbps: gets, wants_mbps: wants } = router;
  const busy = wants != null && state !== "idle";
  const role = gateway ? "gateway" : follower && "follower";
  return el(
    "button",
    { class: `row ${grade(state)}`, "data-router": name, "data-key": name },
    el("span", { class: "who" }, el("i", { class: "dot" }), el("bdi", {}, name), (ails(state) || state === "capped") && badge(state)),
    el("span", { class: busy ? "served" : "served idle" }, busy ? served(router) : el("small", {}, state === "idle" ? "idle" : stale ? "silent" : "–")),
    el("span", { class: "number", title: "Round trip to the gateway, in ms" }, ms(router.latency_ms)),
    el("span", { class: "number", title: "Loss on the way" }, percent(router.loss)),
    el("span", { class: "chips" }, !stale && radios.map(chip), role && el("small", {}, role)),
    el("span", { class: busy && "meter" }, busy && el("i", { style: { width: percent(Math.min(gets / wants, 1)) } })),
    el("small", { class: "version", title: "Its version" }, router.version),
  );
}

export function drawList(routers, words) {
  if (performance.now() > pointedAt + STILL_MS || order.size !== routers.length) {
    order = new Map([...routers].sort((a, b) => b.severity - a.severity).map(({ name }, rank) => [name, rank]));
  }
  const sought = words.trim().toLowerCase();
  const found = routers.filter(({ name, state, version }) => name.toLowerCase().includes(sought) || [state, version].includes(sought));
  found.sort((a, b) => order.get(a.name) - order.get(b.name));
  const more = found.length - MOST_ROWS;
  show(byId("rows"), [
    found.slice(0, MOST_ROWS).map(row),
    more > 0 && quiet(`and ${more} more, which are no worse off`),
    sought && !found.length && quiet(`No router's name, state or version matches “${words.trim()}”.`),
  ]);
}
