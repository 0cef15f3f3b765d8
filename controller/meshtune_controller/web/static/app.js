// Keeps the page in step with the controller and the address, and turns clicks into either.

import { get } from "./api.js";
import { drawDetail, drawMissing } from "./detail.js";
import { ails, byId, day, clock, duration, el, mbps, quiet, show, stretch, useChannels, when } from "./dom.js";
import { drop, isDropping, listenToEmulator, refreshEmulator, remove, setDropping } from "./emulator.js";
import { closeExplanation, followExplanation, toggleExplanation } from "./explain.js";
import { refreshHelped } from "./helped.js";
import { drawHistory, drawMeshHistory, timeAt, timeByKey, worstTime } from "./history.js";
import { drawMap, listenToMap, ripple } from "./map.js";
import { drawNotices } from "./notices.js";
import { drawList, drawVerdict } from "./routers.js";
import { drawSpectrum } from "./spectrum.js";
import { refreshTimeline, showOlder } from "./timeline.js";
import { amend, go, view } from "./view.js";

const REFRESH_MS = 1000;
// A large mesh is refreshed less often, and so is a long history.
const MS_PER_ROUTER = 2;
const LONG_SPAN_S = 86400;
const LONG_REFRESH_MS = 5000;
// After waiting this long for the controller, the page no longer calls itself live.
const PATIENCE_MS = 2500;
const NOTICE_MS = 6000;
const state = { mesh: null, shown: null, round: 0, heardAt: null, isPast: false, plans: [], waitingSince: null, fault: "", opener: null };
// The samples of each chart, with what was asked for and when.
const charts = { "mesh-history": { samples: [] }, history: { samples: [] } };

async function refresh(isLatest) {
  const wanted = view();
  const mesh = await get("overview", { at: wanted.at });
  if (!isLatest()) return;
  if (wanted.at > mesh.now) {
    notify("That time is yet to come, so this is the present.");
    amend({ at: (wanted.at = null) });
    followAddress();
  }
  Object.assign(state, { mesh, isPast: Boolean(wanted.at), heardAt: performance.now(), fault: mesh.connected || wanted.at ? "" : "no broker" });
  // The palette is short, so the channels in use get its colours first.
  useChannels([...mesh.spectrum.filter(({ radios }) => radios), ...mesh.spectrum].map(({ channel }) => channel));
  draw(wanted);
  const until = wanted.at && (mesh.period?.[1] ?? wanted.at);
  refreshHelped(wanted);
  const [{ plans, moves }] = await Promise.all([
    refreshTimeline(wanted, until),
    refreshRouter(wanted, isLatest),
    refreshMeshHistory(wanted, isLatest),
    refreshEmulator(mesh.emulated && !wanted.at ? mesh : null),
  ]);
  if (isLatest() && plans !== state.plans) {
    state.plans = plans;
    drawMeshHistory(charts["mesh-history"].samples, frameOf(wanted));
  }
  for (const move of moves) ripple(move.router, move.channel);
}

function draw({ router, at, find }) {
  const { mesh } = state;
  const live = mesh.routers.filter((each) => !each.stale);
  const modes = [...new Set(live.map((each) => each.mode))];
  const ailing = mesh.routers.filter((each) => ails(each.state)).length;
  const figure = (id, value, unit) => show(byId(id), [new Text(value), unit && el("small", {}, ` ${unit}`)]);
  figure("routers", live.length, `of ${mesh.routers.length}`);
  figure("ailing", ailing);
  figure("mode", modes.length > 1 ? "mixed" : modes[0] ?? "–");
  figure("moves", mesh.routers.reduce((sum, each) => sum + each.moves, 0));
  figure("throughput", mbps(mesh.uplink_mbps), "Mb/s");
  byId("routers").classList.toggle("short", live.length < mesh.routers.length);
  byId("ailing").classList.toggle("short", ailing > 0);
  byId("empty").hidden = mesh.routers.length > 0;
  byId("empty").textContent = at ? "The history has nothing as early as this." : "No router has reported yet. Each needs a [controller] table in its configuration.";
  const key = "Colour is channel (36/80 is 80 MHz wide) and thickness is load. A glow marks a router in trouble, with its Mb/s, and the bottleneck.";
  byId("hint").textContent = key + (mesh.to_scale ? "" : " Routers are placed by their links.");
  drawVerdict(mesh);
  drawNotices(mesh, mesh.emulated && !at);
  drawMap({ mesh, selected: router });
  drawSpectrum(mesh.spectrum);
  drawList(mesh.routers, find);
  drawPulse();
}

function drawPulse() {
  const { at } = view();
  const stalled = state.waitingSince !== null && performance.now() > state.waitingSince + PATIENCE_MS;
  const fault = state.fault || (stalled ? "no answer" : "");
  if (!fault && !state.mesh) return;
  const asOf = () => (state.isPast ? when(state.mesh.now) : `${duration((performance.now() - state.heardAt) / 1000)} ago`);
  const age = state.heardAt === null || fault === "no broker" ? "" : ` · as of ${asOf()}`;
  const past = at && (state.mesh?.period ? `${stretch(...state.mesh.period)}, at its worst` : `${day(at)} ${clock(at)}`);
  const leaving = !at && state.isPast;
  byId("pulse").textContent = fault ? fault + age : past || (leaving ? "connecting" : "live");
  document.body.dataset.state = fault ? "cut-off" : at || leaving ? "past" : "live";
}

// What a chart shows beside its samples. A live one runs to now, so that a silence is a gap.
const frameOf = ({ at }) => ({ at, now: at ? 0 : state.mesh.now, plans: state.plans });

// What to ask for to bring a chart up to date; null if it is. It ends now, unless that would leave `at` out.
function due(chart, { span, at }, name) {
  const query = { span_s: span, until: at && at < Date.now() / 1000 - span ? at + span / 2 : null };
  const key = JSON.stringify([name, query]);
  const fresh = span >= LONG_SPAN_S && chart.key === key && performance.now() < chart.at + LONG_REFRESH_MS;
  return fresh ? null : { query, keep: (samples) => Object.assign(chart, { samples, key, at: performance.now() }) };
}

async function refreshMeshHistory(wanted, isLatest) {
  const chart = charts["mesh-history"];
  const asking = due(chart, wanted);
  const answer = asking && (await get("history", asking.query));
  if (!isLatest()) return;
  asking?.keep(answer.history);
  drawMeshHistory(chart.samples, frameOf(wanted));
  byId("worst").disabled = !chart.samples.length;
}

async function refreshRouter(wanted, isLatest) {
  const { router: name, at } = wanted;
  if (!name) return;
  if (!state.mesh.routers.some((router) => router.name === name)) {
    drawMissing(at ? "The history has nothing of this router by that time." : "The controller knows no router of this name. Close this to see those that it knows.");
    return;
  }
  const asking = due(charts.history, wanted, name);
  const router = await get("router", { name, at, ...asking?.query });
  if (!isLatest()) return;
  asking?.keep(router.history);
  drawDetail(router);
  drawHistory(charts.history.samples, router.status.gateway !== null, name, frameOf(wanted));
  drawMap({ health: router.health });
}

let noticeTimer = 0;
function notify(text) {
  Object.assign(byId("notice"), { textContent: text, hidden: !text });
  clearTimeout(noticeTimer);
  if (text) noticeTimer = setTimeout(notify, NOTICE_MS, "");
}

async function update() {
  const round = ++state.round;
  const isLatest = () => round === state.round;
  const before = state.mesh;
  state.waitingSince ??= performance.now();
  try {
    await refresh(isLatest);
  } catch (error) {
    if (!isLatest()) return;
    if (byId("known").hidden) drawMissing(`This router could not be fetched: ${error.message}.`);
    // With a damaged history, the rest is still live.
    if (error.answered && state.mesh !== before) notify(error.message);
    else state.fault = error.answered ? error.message : "no controller";
  }
  if (isLatest()) state.waitingSince = null;
  drawPulse();
}

// The past does not change, so it is fetched again only after a fault.
async function keepUpdating() {
  if (!state.mesh || (!document.hidden && (!view().at || state.fault))) await update();
  setTimeout(keepUpdating, REFRESH_MS + MS_PER_ROUTER * (state.mesh?.routers.length ?? 0));
}

function followAddress() {
  const [before, wanted] = [state.shown, view()];
  const { page, router, at, span, kind, find } = (state.shown = wanted);
  const local = at && new Date(1000 * at - 60000 * new Date(1000 * at).getTimezoneOffset()).toISOString().slice(0, 19).replace(/:00$/, "");
  for (const [id, value] of Object.entries({ span, kind, search: find, at: local ?? "" })) {
    if (byId(id).value !== String(value)) byId(id).value = value;
  }
  for (const each of ["mesh", "helped"]) {
    byId(each).hidden = page !== each;
    byId(`to-${each}`).setAttribute("aria-pressed", page === each);
  }
  byId("now").setAttribute("aria-pressed", !at);
  byId("decision").hidden = Boolean(at);
  if (router !== before?.router || at !== before?.at) closeExplanation();
  if (router !== before?.router) changePanel(router, before?.router);
}

// Focus goes into the panel as it opens, and back to where it came from as it closes.
function changePanel(router, closed) {
  if (router && !closed) state.opener = document.activeElement;
  byId("detail").hidden = !router;
  byId("list").hidden = Boolean(router);
  byId("name").textContent = router;
  drawMap({ selected: router, health: null });
  if (router) {
    byId("known").hidden = true;
    show(byId("health"), [quiet("Loading…")]);
    byId("name").focus();
  } else if (closed) {
    const row = [...byId("rows").children].find((each) => each.dataset.router === closed);
    const opener = state.opener?.matches("button") && state.opener.checkVisibility() && state.opener;
    (opener || row || byId("rows")).focus({ preventScroll: true });
  }
}

function pick({ router, interferer, x, y }) {
  if (isDropping()) drop(x, y);
  else if (interferer) remove(interferer);
  else go({ router });
}

function cancel({ target }) {
  if (isDropping()) setDropping(false);
  else if (!byId("notice").hidden) notify("");
  else if (view().page !== "mesh") go({ page: "mesh" });
  else if (view().router) go({ router: null });
  else if (view().at && target.id !== "search") go({ at: null });
}

listenToMap(pick);
listenToEmulator(notify);
addEventListener("hashchange", () => {
  followAddress();
  update();
});
addEventListener("click", (event) => {
  const [named, chart] = [event.target.closest("[data-router]"), event.target.closest(".chart")];
  if (named) go({ page: "mesh", router: named.dataset.router });
  if (event.target.dataset.at) go({ page: "mesh", at: +event.target.dataset.at });
  if (chart) go({ at: timeAt(event, charts[chart.parentNode.id].samples) });
  if (event.target.id === "older") {
    showOlder();
    update();
  }
});
addEventListener("keydown", (event) => {
  if (event.key === "Escape") cancel(event);
  const at = event.target.matches?.(".chart") ? timeByKey(event.key, charts[event.target.parentNode.id].samples, view().at) : undefined;
  if (at === undefined) return;
  event.preventDefault();
  go({ at });
});
byId("to-mesh").onclick = () => go({ page: "mesh" });
byId("to-helped").onclick = () => go({ page: "helped" });
byId("close").onclick = () => go({ router: null });
byId("why").onclick = () => toggleExplanation(view().router);
byId("search").oninput = ({ target }) => {
  amend({ find: target.value });
  drawList(state.mesh?.routers ?? [], target.value);
};
byId("kind").onchange = ({ target }) => go({ kind: target.value });
byId("span").onchange = ({ target }) => go({ span: +target.value });
byId("now").onclick = () => go({ at: null });
byId("worst").onclick = () => go({ at: worstTime(charts["mesh-history"].samples) });
byId("at").onchange = ({ target }) => {
  const at = new Date(target.value) / 1000;
  if (at > Date.now() / 1000) notify("That time is yet to come.");
  else if (at > 0) go({ at });
};
setInterval(() => {
  drawPulse();
  if (!document.hidden) followExplanation();
}, 500);
followAddress();
keepUpdating();
