// Did it help? Before against after, each plan, and each outage, over the last 30 days.

import { get } from "./api.js";
import { byId, duration, el, mbps, named, number, percent, quiet, served, show, table, when } from "./dom.js";
import { OUTCOMES, changes, cuts, signed } from "./words.js";

const REFRESH_MS = 10000;
const MOST_ROWS = 200;
const VERDICTS = { better: ["better", "good"], worse: ["worse", "bad"], same: ["no clear change", "tight"], unknown: ["cannot tell", "idle"] };
let asked = { key: null };

// A long history is slow to read, so it is read less often.
export async function refreshHelped({ page, at }) {
  if (page !== "helped") asked = { key: null };
  if (page !== "helped" || (asked.key === String(at) && performance.now() < asked.dueAt)) return;
  const [mine, began] = [(asked = { key: String(at), dueAt: Infinity }), performance.now()];
  const review = await get("review", { until: at }, 120000).catch((error) => error);
  mine.dueAt = performance.now() + Math.max(REFRESH_MS, 10 * (performance.now() - began));
  if (mine !== asked) return;
  byId("printable").href = at ? `report.html?until=${at}` : "report.html";
  if (review instanceof Error) show(byId("comparison"), [quiet(`The history could not be read: ${review.message}.`)]);
  else draw(review);
}

const verdict = (comparison) => el("span", { class: `badge ${VERDICTS[comparison.verdict][1]}` }, VERDICTS[comparison.verdict][0]);
const cell = (title, ...content) => el("td", { "data-title": title }, content);
const listed = (headings, rows, none) =>
  rows.length ? [table(headings, rows.slice(0, MOST_ROWS), { class: "cards" }), rows.length > MOST_ROWS && quiet(`and ${rows.length - MOST_ROWS} more`)] : [quiet(none)];

function draw({ comparison, homes, plans, outages }) {
  const both = (title, figure) => el("tr", {}, el("th", { scope: "row" }, title), [comparison.before, comparison.after].map(figure).map(number));
  show(byId("comparison"), [
    el("p", { id: "answer" }, verdict(comparison), " ", comparison.why),
    comparison.before && el(
      "div",
      { class: "pair" },
      table(["The whole mesh", ">Untuned", ">Tuned"], [
        both("Wanted, Mb/s", (side) => mbps(side.wants_mbps)),
        both("Got, Mb/s", (side) => mbps(side.gets_mbps)),
        both("Busy homes held back", (side) => percent(side.held_back)),
      ]),
      byHour(comparison.hours),
    ),
    comparison.before && quiet("Only hours of the day that were seen both ways are compared."),
  ]);
  show(byId("homes"), listed(["Home", "Untuned, Mb/s", "Tuned, Mb/s", "Verdict"], homes.filter((home) => home.served != null).map(homeRow), "No home's traffic has been measured yet."));
  show(byId("plans"), listed(["When", "What changed", "Why", "Expected, Mb/s", "Measured", "Cut off", "Outcome"], plans.reverse().map(planRow), "No channel was changed in the last 30 days."));
  show(byId("outages"), listed(["When", "Router", "For", "Why"], outages.reverse().map(outageRow), "No router was offline in the last 30 days."));
}

function byHour(hours) {
  const top = Math.max(1, ...hours.flatMap(({ before, after }) => [before.wants_mbps, after.wants_mbps]));
  const bar = (kind, side) =>
    el("i", { class: "wanted", style: { height: percent(side.wants_mbps / top) } }, el("i", { class: kind, style: { height: percent(Math.min(side.gets_mbps / (side.wants_mbps || 1), 1)) } }));
  const column = (_, hour) => {
    const found = hours.find((each) => each.hour === hour);
    const title = found && `${hour}:00. Untuned ${served(found.before)} Mb/s, tuned ${served(found.after)}.`;
    return el("div", { title }, found && [bar("before", found.before), bar("main", found.after)]);
  };
  return el(
    "div",
    {},
    el("p", { class: "key spread" }, el("span", {}, `to ${mbps(top)} Mb/s`), el("span", {}, el("i", { class: "before" }), "untuned", el("i", { class: "main" }), "tuned", el("i", { class: "wanted" }), "wanted")),
    el("div", { id: "hours", role: "img", "aria-label": "What the mesh got and wanted at each hour of the day" }, Array.from({ length: 24 }, column)),
    el("p", { class: "key spread" }, ["00", "06", "12", "18", "24"].map((hour) => el("span", {}, `${hour}:00`))),
  );
}

const homeRow = ({ router, comparison }) =>
  el(
    "tr",
    { "data-key": router },
    cell(null, named(router)),
    [["Untuned, Mb/s", comparison.before], ["Tuned, Mb/s", comparison.after]].map(([title, side]) => cell(title, side ? served(side) : "–")),
    cell(null, verdict(comparison), " ", el("small", {}, comparison.why)),
  );

const then = (time, shown = time) => el("button", { class: "name", "data-at": time, title: "Show the mesh as it was then" }, when(shown));

const planRow = (plan) =>
  el(
    "tr",
    { "data-key": plan.plan },
    cell(null, then(plan.time)),
    cell(null, changes(plan)),
    cell(null, el("small", {}, plan.why)),
    cell("Expected, Mb/s", signed(plan.gain_mbps)),
    cell("Measured", signed(plan.gained_mbps)),
    cell("Cut off", cuts(plan) || "nobody"),
    cell("Outcome", OUTCOMES[plan.outcome], plan.cause && el("small", {}, `: ${plan.cause}`)),
  );

const outageRow = ({ router, since, seconds, open, why }) =>
  el("tr", { "data-key": `${since} ${router}` }, cell(null, then(since + seconds / 2, since)), cell(null, named(router)), cell("For", duration(seconds), open && " so far"), cell(null, el("small", {}, why)));
