// Keeps the page in step with the controller, and turns clicks into requests.

import { get, post } from "./api.js";
import { drawHistory, drawSpectrum, drawTrend } from "./charts.js";
import { byId, el, mbps, show, useChannels } from "./dom.js";
import { drawMap, listenToMap, ripple } from "./map.js";
import { drawExplanation, drawFacts, drawList } from "./routers.js";
import { refreshTimeline } from "./timeline.js";

const REFRESH_MS = 1000;
// A large mesh is refreshed less often.
const MS_PER_ROUTER = 2;
const INTERFERER = { power_dbm: 20, duty: 0.85 };
const state = { mesh: null, world: null, dropping: false, complaint: "" };

const selected = () => new URLSearchParams(location.hash.slice(1)).get("router");
const select = (router) => {
  location.hash = router ? new URLSearchParams({ router }) : "";
};

async function refresh() {
  const mesh = await get("overview");
  state.mesh = mesh;
  // The palette is short, so the channels in use get its colours first.
  useChannels([...mesh.spectrum.filter(({ radios }) => radios), ...mesh.spectrum].map(({ channel }) => channel));
  draw();
  const [moves] = await Promise.all([refreshTimeline(selected()), refreshRouter(), mesh.emulated && refreshWorld()]);
  for (const move of moves) ripple(move.router, move.channel);
}

function draw() {
  const { mesh } = state;
  const live = mesh.routers.filter((router) => !router.stale);
  const modes = [...new Set(live.map((router) => router.mode))];
  const figure = (id, value, unit) => show(byId(id), [new Text(value), unit && el("small", {}, ` ${unit}`)]);
  figure("routers", live.length, `of ${mesh.routers.length}`);
  figure("mode", modes.length > 1 ? "mixed" : modes[0] ?? "–");
  figure("moves", mesh.routers.reduce((sum, router) => sum + router.moves, 0));
  figure("throughput", mbps(mesh.uplink_mbps), "Mb/s");
  byId("routers").classList.toggle("short", live.length < mesh.routers.length);
  byId("empty").hidden = mesh.routers.length > 0;
  byId("tune").textContent = modes.includes("observe") ? "Start tuning" : "Stop tuning";
  drawTrend(mesh.trend);
  drawMap({ mesh, selected: selected() });
  drawSpectrum(mesh.spectrum);
  drawList(mesh.routers);
  drawHint();
}

function drawHint() {
  const key = "Colour is channel (36/80 is 80 MHz wide), thickness is load, and an arrow marks a gateway.";
  const placing = state.mesh.to_scale ? "" : " Routers are placed by their links.";
  byId("hint").textContent = state.complaint || (state.dropping ? "Click on the map to place it." : key + placing);
  byId("drop").setAttribute("aria-pressed", state.dropping);
  byId("map").classList.toggle("dropping", state.dropping);
}

async function refreshRouter() {
  const name = selected();
  const known = state.mesh.routers.some((router) => router.name === name);
  byId("detail").hidden = !known;
  byId("list").hidden = known;
  if (!known) return;
  byId("name").textContent = name;
  const router = await get("router", { name, span_s: byId("span").value });
  if (name !== selected()) return;
  drawFacts(router);
  drawHistory(router.history, router.status.gateway !== null);
}

async function refreshWorld() {
  const world = await get("emulator");
  state.world = world;
  byId("emulator").hidden = byId("power").hidden = false;
  byId("drop").disabled = !state.mesh.to_scale;
  byId("power").textContent = world.off.includes(selected()) ? "Switch on" : "Switch off";
  const menu = byId("drop-channel");
  if (!menu.length) {
    menu.append(...world.channels.map((channel) => el("option", {}, String(channel))));
    menu.selectedIndex = Math.min(1, menu.length - 1);
  }
  drawMap({ interferers: world.interferers });
}

async function act(request) {
  try {
    await post("emulator", request);
    state.complaint = "";
    await refreshWorld();
  } catch (error) {
    state.complaint = error.message;
  }
  drawHint();
}

async function explain() {
  const router = selected();
  const say = (text) => show(byId("explanation"), [el("p", { class: "quiet" }, text)]);
  say("Asking the router…");
  const answer = await post("ask", { router, request: { ask: "explain" } }).catch(({ message }) => ({ error: message }));
  if (router !== selected()) return;
  if (answer.error) say(answer.error);
  else drawExplanation(answer.explanation);
  byId("explanation").scrollIntoView({ block: "nearest" });
}

function pick({ router, interferer, x, y }) {
  if (state.dropping) {
    state.dropping = false;
    act({ do: "interferer", id: `dropped-${Date.now()}`, x, y, channel: +byId("drop-channel").value, ...INTERFERER });
  } else if (interferer) {
    act({ do: "interferer", ...interferer, active: false });
  } else {
    select(router);
  }
}

async function update() {
  let fault = "";
  try {
    await refresh();
    fault = state.mesh.connected ? "" : "no broker";
  } catch (error) {
    console.warn(error);
    fault = "no controller";
  }
  byId("pulse").textContent = fault || "live";
  document.body.dataset.state = fault ? "cut-off" : "live";
}

async function keepUpdating() {
  if (!document.hidden || !state.mesh) await update();
  setTimeout(keepUpdating, REFRESH_MS + MS_PER_ROUTER * (state.mesh?.routers.length ?? 0));
}

listenToMap(pick);
addEventListener("hashchange", () => {
  show(byId("explanation"), []);
  update();
});
addEventListener("click", ({ target }) => {
  const named = target.closest("[data-router]");
  if (named) select(named.dataset.router);
});
addEventListener("keydown", ({ key }) => key === "Escape" && select(null));
byId("close").onclick = () => select(null);
byId("why").onclick = explain;
byId("search").oninput = () => drawList(state.mesh?.routers ?? []);
byId("kind").onchange = byId("span").onchange = update;
byId("power").onclick = () => act({ do: "router", router: selected(), up: state.world.off.includes(selected()) });
byId("tune").onclick = () => {
  const observing = state.mesh.routers.some((router) => !router.stale && router.mode === "observe");
  act({ do: "mode", mode: observing ? "full" : "observe" });
};
byId("drop").onclick = () => {
  state.dropping = !state.dropping;
  drawHint();
};
keepUpdating();
