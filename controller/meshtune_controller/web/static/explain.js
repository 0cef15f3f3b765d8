// A router's own reasoning. While it is open the router is asked again, and the answer shows its age.

import { post } from "./api.js";
import { byId, chip, duration, el, mbps, number, percent, quiet, show, table } from "./dom.js";

const FEW_PAIRS = 5;
const REPEAT_MS = 3000;
let open = null;

export function closeExplanation() {
  open = null;
  draw();
}

export function toggleExplanation(router) {
  open = open ? null : { router, answer: null, answeredAt: 0, askAt: 0, fault: "", whole: false };
  followExplanation();
}

// Call it often. It asks when that is due.
export async function followExplanation() {
  const asked = open;
  draw();
  if (!asked || performance.now() < asked.askAt) return;
  asked.askAt = Infinity;
  const { error, explanation } = await post("ask", { router: asked.router, request: { ask: "explain" } }).catch(({ message }) => ({ error: message }));
  const first = !asked.answer && !error;
  Object.assign(asked, { fault: error, askAt: performance.now() + REPEAT_MS }, !error && { answer: explanation, answeredAt: performance.now() });
  draw();
  if (first && asked === open) byId("decision").scrollIntoView({ block: "nearest" });
}

function draw() {
  byId("why").textContent = open ? "Hide" : "Explain";
  byId("why").setAttribute("aria-expanded", Boolean(open));
  const fault = open?.fault && `The router could not be asked: ${open.fault}.`;
  if (!open?.answer) {
    show(byId("explanation"), [open && quiet(fault || "Asking the router…")]);
    return;
  }
  const { holding, routing, decisions } = open.answer;
  const hidden = decisions.reduce((sum, { pairs }) => sum + Math.max(pairs.length - FEW_PAIRS, 0), 0);
  show(byId("explanation"), [
    el("p", { class: "quiet", id: "answered" }, `Answered ${duration((performance.now() - open.answeredAt) / 1000)} ago. `, fault),
    !routing && el("p", {}, "The base routing carries its traffic. These are the links that it ", el("b", {}, "would"), " use. It judges demand by what gets through, which may be far less than is wanted."),
    holding && el("p", {}, `It makes no move now: ${holding}.`),
    decisions.map(decision),
    hidden > 0 && el("button", { id: "all-pairs", "data-key": "all" }, open.whole ? "Show fewer" : `Show ${hidden} more`),
    decisions.some(({ pairs }) => pairs.length) && quiet("The score is the policy's own and has no unit. Room is what a link could carry."),
  ]);
}

const pairRow = (pair) => [
  el("tr", { class: "pair" }, el("td", { class: "wide" }, el("bdi", {}, pair.neighbour)), el("td", {}, chip(pair)), [percent(pair.busy), mbps(pair.capacity_mbps), pair.weight?.toFixed(2) ?? "–"].map(number)),
  el("tr", { class: pair.share == null ? "verdict" : "verdict chosen" }, el("td", { colspan: 5 }, pair.verdict)),
];

function decision({ age_s: age, demand_mbps: demand, why, pairs }, index) {
  const none = open.answer.is_exit ? "a gateway has no next hop to choose" : "no neighbour offers a way to a gateway";
  const start = `${index ? `When it last weighed moves, ${duration(age)} before` : "Now"}, with ${mbps(demand)} Mb/s to pass on: `;
  return [
    el("p", {}, el("b", {}, start), pairs.length ? why : none),
    pairs.length > 0 && table(["Via", "Channel", ">Busy", ">Room, Mb/s", ">Score"], pairs.slice(0, open.whole ? Infinity : FEW_PAIRS).map(pairRow)),
  ];
}

byId("explanation").addEventListener("click", ({ target }) => {
  if (target.id !== "all-pairs") return;
  open.whole = !open.whole;
  draw();
});
