// The side panel: the list of routers, or one router's radios, links and reasons.

import { byId, chip, colour, duration, el, mbps, percent, show, subchannel } from "./dom.js";

const MOST_ROWS = 100;
const MOST_PAIRS = 8;

export function drawList(routers) {
  const words = byId("search").value.toLowerCase();
  const urgency = (router) => (router.stale ? 2 : router.troubled ? 1 : 0);
  const found = routers.filter((router) => router.name.toLowerCase().includes(words));
  found.sort((a, b) => urgency(b) - urgency(a));
  const row = ({ name, stale, troubled, gateway, radios, demand_mbps: demand }) =>
    el(
      "button",
      { class: "row", "data-router": name },
      el("i", { class: stale ? "dot stale" : troubled ? "dot troubled" : "dot" }),
      el("bdi", {}, name),
      el("small", {}, gateway ? "gateway" : !stale && demand >= 0.05 && `wants ${mbps(demand)} Mb/s`),
      el("span", { class: "chips" }, stale ? el("span", { class: "badge" }, "stale") : radios.map(chip)),
    );
  const more = found.length - MOST_ROWS;
  show(byId("rows"), [found.slice(0, MOST_ROWS).map(row), more > 0 && el("p", { class: "quiet" }, `and ${more} more`)]);
}

function radioRow(radio, index, foreign) {
  const taken = Math.min(radio.busy ?? 0, 1);
  const alien = Math.min(foreign[subchannel(radio)] ?? 0, taken);
  const part = (kind, share) => el("i", { class: kind, style: { width: `${100 * share}%` } });
  const role = !radio.up ? "down" : !index ? "anchor" : radio.pinned ? "pinned" : radio.stays ? "fixed" : "free";
  return el(
    "tr",
    { title: radio.stays },
    el("td", {}, radio.interface, el("small", {}, ` ${role}`)),
    el("td", {}, chip(radio)),
    el("td", { class: "wide" }, el("div", { class: "meter", style: { "--c": colour(radio.channel) } }, part("own", taken - alien), part("foreign", alien))),
    el("td", { class: "number" }, percent(radio.busy)),
    el("td", { class: "number quiet" }, `${radio.power_dbm} dBm`),
  );
}

const linkRow = (link) =>
  el(
    "tr",
    {},
    el("td", { class: "wide" }, el("button", { class: "name", "data-router": link.neighbour }, link.neighbour), link.share > 0 && el("small", {}, ` upstream ${percent(link.share)}`)),
    el("td", {}, chip(link)),
    el("td", { class: "number" }, `${mbps(link.mbps)} Mb/s`),
    el("td", { class: "number quiet" }, link.signal_dbm != null && `${link.signal_dbm} dBm`),
  );

const table = (title, rows) => (rows.length ? [el("h3", {}, title), el("table", {}, rows)] : []);

export function drawFacts({ status, remarks }) {
  const silence = status.stale ? [`stale: silent for ${duration(status.age_s)}`] : [];
  const role = status.gateway ? "gateway · " : "";
  byId("facts").classList.toggle("stale", status.stale);
  show(byId("facts"), [
    el("p", { class: "quiet" }, `${role}mode ${status.mode} · policy ${status.policy} · up ${duration(status.uptime_s)}`),
    el("p", { class: "badges" }, [...silence, ...remarks].map((text) => el("span", { class: "badge" }, text))),
    table("Radios", status.radios.map((radio, index) => radioRow(radio, index, status.foreign))),
    table("Links", status.links.map(linkRow)),
  ]);
}

export function drawExplanation({ holding, is_exit: isExit, decisions }) {
  const pair = ({ neighbour, weight, share, verdict, ...tuned }) =>
    el(
      "li",
      { class: share == null ? "" : "chosen" },
      chip(tuned),
      el("span", {}, el("bdi", {}, neighbour), el("small", {}, ` · ${verdict}`)),
      el("span", { class: "number", title: "The policy's weight" }, weight?.toFixed(2)),
    );
  const decision = ({ age_s: age, why, pairs }, index) => [
    el(
      "p",
      {},
      el("b", {}, index ? `${duration(age)} ago: ` : "Now: "),
      pairs.length ? why : isExit ? "a gateway has no next hop to choose" : "no way to a gateway",
    ),
    el("ul", {}, pairs.slice(0, MOST_PAIRS).map(pair)),
    pairs.length > MOST_PAIRS && el("p", { class: "quiet" }, `and ${pairs.length - MOST_PAIRS} more`),
  ];
  show(byId("explanation"), [holding && el("p", { class: "quiet" }, `It makes no move: ${holding}.`), ...decisions.map(decision)]);
}
