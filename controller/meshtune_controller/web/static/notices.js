// What awaits the operator: plans that have not been made, and agents of another version.

import { byId, duration, el, named, quiet, show, table } from "./dom.js";
import { signed, waits, written } from "./words.js";

const MOST_PLANS = 20;

const answers = ({ author }) =>
  el("p", { class: "answers" }, ["Approve", "Reject"].map((text) => el("button", { "data-order": text.toLowerCase(), "data-to": author }, text)));
const HOW = ["Answer with ", "meshtune command approve", " or ", "reject", "."];

function waiting(plan, mayOrder) {
  const row = ({ router, interface: radio, was, channel }) =>
    el("tr", {}, el("td", { class: "wide" }, named(router)), el("td", {}, radio), el("td", {}, written(was)), el("td", {}, written(channel)));
  const unnamed = plan.routers - new Set(plan.changes.map(({ router }) => router)).size;
  return el(
    "div",
    { class: "waiting why tight", "data-key": JSON.stringify([plan.author, plan.changes[0]?.interface]) },
    el("p", {}, el("b", {}, "A plan of ", el("bdi", {}, plan.author), ` ${waits(plan)}.`)),
    el("p", {}, `It should gain ${signed(plan.gain_mbps).slice(1)} Mb/s, and cut nobody off for longer than ${duration(Math.ceil(plan.cut_s))}.`),
    quiet(`Why: ${plan.why}.`),
    table(["Router", "Radio", "Before", "After"], plan.changes.map(row)),
    unnamed > 0 && quiet(`and ${unnamed} more`),
    plan.needs_approval && (mayOrder ? answers(plan) : el("p", { class: "quiet" }, HOW.map((text, index) => (index % 2 ? el("code", {}, text) : text)))),
  );
}

export function drawNotices({ plans, other_versions: others }, mayOrder) {
  const urgent = [...plans].sort((a, b) => b.needs_approval - a.needs_approval || a.author.localeCompare(b.author));
  byId("notices").hidden = !plans.length && !others.length;
  show(byId("notices"), [
    others.length > 0 && el("div", { class: "why poor", id: "others" }, others.slice(0, MOST_PLANS).map((text) => el("p", {}, text)), el("p", { class: "quiet" }, el("code", {}, "meshtune fleet upgrade"), " brings them to one version.")),
    urgent.slice(0, MOST_PLANS).map((plan) => waiting(plan, mayOrder)),
    plans.length > MOST_PLANS && quiet(`and ${plans.length - MOST_PLANS} more plans; meshtune status has them all`),
  ]);
}
