// One router: how it is served and why, its path, its radios and its links.

import { badge, byId, chip, clock, colour, duration, el, grade, mbps, ms, named, number, percent, quiet, served, show, stretch, subchannel, table } from "./dom.js";

// A reading of foreign senders that is older than this is a memory.
const FRESH_S = 60;
const section = (title, headings, rows) => rows.length > 0 && [el("h3", {}, title), table(headings, rows)];
const tile = (title, value, unit) => el("div", {}, el("dt", {}, title), el("dd", {}, value, unit && el("small", {}, ` ${unit}`)));

export function drawMissing(text) {
  byId("known").hidden = true;
  show(byId("health"), [quiet(text)]);
}

export function drawDetail({ status, health, remarks }) {
  byId("known").hidden = false;
  const about = [status.gateway && "gateway", `mode ${status.mode}`, `policy ${status.policy}`, `version ${status.agent_version}`, !status.stale && status.uptime_s && `up ${duration(status.uptime_s)}`];
  const hopRow = (hop) =>
    el(
      "tr",
      { class: hop.router === health.at && hop.neighbour === health.toward && `choked ${grade(health.state)}` },
      el("td", { class: "wide" }, named(hop.neighbour)),
      el("td", {}, chip(hop)),
      [mbps(hop.mbps), percent(hop.busy), ms(hop.round_trip_ms), percent(hop.loss)].map(number),
    );
  show(byId("health"), [
    el("p", { class: "badges" }, badge(health.state), remarks.map((text) => el("span", { class: "badge" }, text)), el("small", {}, about.filter(Boolean).join(" · "))),
    !status.stale && !status.gateway?.up && el(
      "dl",
      { class: "tiles" },
      tile("Gets of wants", health.wants_mbps == null ? "–" : served(health), "Mb/s"),
      tile("To gateway", ms(health.latency_ms), "ms"),
      tile("Loss", percent(health.loss)),
    ),
    el("div", { class: `why ${grade(health.state)}` }, el("p", {}, health.why), health.help && el("p", { class: "help" }, health.help), status.period && !status.stale && quiet(period(status.period))),
    section("Its way to the gateway", ["Next hop", "Channel", ">Mb/s", ">Busy", ">ms", ">Loss"], health.path.map(hopRow)),
  ]);
  byId("facts").classList.toggle("stale", status.stale);
  show(byId("facts"), [
    section("Radios", ["Radio", "Channel", "", ">Busy", ">dBm"], status.radios.map((radio, index) => radioRow(radio, index, status))),
    section("Links", ["To", "Channel", ">Mb/s", ">Signal, dBm"], status.links.map(linkRow)),
  ]);
}

function period({ since, until, worst_at: worstAt, seconds, ...means }) {
  const average = means.wants_mbps == null ? "" : ` On average it got ${served(means)} Mb/s.`;
  const absent = seconds < 0.8 * (until - since) ? ` It reported for only ${duration(seconds)} of that time.` : "";
  return `That was at ${clock(worstAt)}, its worst moment of ${stretch(since, until)}.${average}${absent}`;
}

function radioRow(radio, index, { foreign, foreign_age_s: ages }) {
  const taken = Math.min(radio.busy ?? 0, 1);
  const alien = ages[subchannel(radio)] > FRESH_S ? 0 : Math.min(foreign[subchannel(radio)] ?? 0, taken);
  const part = (kind, share) => el("i", { class: kind, style: { width: `${100 * share}%` } });
  const role = radio.retuning ? "changing channel" : !radio.up ? "down" : !index ? "anchor" : radio.pinned ? "pinned" : radio.stays ? "fixed" : "free";
  return el(
    "tr",
    { title: radio.stays },
    el("td", {}, radio.interface, el("small", {}, ` ${role}`)),
    el("td", {}, chip(radio)),
    el("td", { class: "wide" }, el("div", { class: "meter", style: { "--c": colour(radio.channel) } }, part("own", taken - alien), part("foreign", alien))),
    number(percent(radio.busy)),
    number(radio.power_dbm),
  );
}

function linkRow(link) {
  const share = link.onward;
  return el(
    "tr",
    { "data-key": JSON.stringify([link.neighbour, link.interface]) },
    el("td", { class: "wide" }, named(link.neighbour), share > 0 && el("small", {}, ` upstream ${percent(share)}`)),
    el("td", {}, chip(link)),
    number(mbps(link.mbps)),
    number(link.signal_dbm ?? "–"),
  );
}
