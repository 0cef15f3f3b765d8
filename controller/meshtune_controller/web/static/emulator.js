// What the page may do to an emulated mesh: interferers, routers' power, the mode, and plans.

import { get, post } from "./api.js";
import { byId, el, show } from "./dom.js";
import { drawMap } from "./map.js";
import { view } from "./view.js";

const INTERFERER = { power_dbm: 20, duty: 0.85 };
const BESIDE_M = 30;
// Agents listen before their first move, for no longer than this.
const LISTENING_MS = 30000;
// The button turns into its opposite at once, so a second click this soon is not meant for that.
const DOUBLE_CLICK_MS = 1000;
const state = { clickedAt: -Infinity, mesh: null, world: null, dropping: false, change: null, complain: null };

export const isDropping = () => state.dropping;
const isObserving = () => state.mesh.routers.some((router) => !router.stale && router.mode === "observe");
const moves = () => state.mesh.routers.reduce((sum, router) => sum + router.moves, 0);

// `mesh` is null where the page shows a real mesh, or the past.
export async function refreshEmulator(mesh) {
  state.mesh = mesh;
  if (mesh) state.world = await get("emulator");
  else state.dropping = false;
  draw();
}

function draw() {
  const { mesh, world, dropping } = state;
  byId("emulator").hidden = !mesh;
  byId("power").hidden = !mesh?.routers.some(({ name }) => name === view().router);
  byId("map").classList.toggle("dropping", dropping);
  drawMap({ interferers: mesh ? world.interferers : [] });
  if (!mesh) return;
  byId("drop").disabled = !mesh.to_scale;
  byId("drop").setAttribute("aria-pressed", dropping);
  byId("placing").hidden = !dropping;
  byId("power").textContent = world.off.includes(view().router) ? "Switch on" : "Switch off";
  const menu = byId("drop-channel");
  if (!menu.length) {
    menu.append(...world.channels.map((channel) => el("option", {}, String(channel))));
    menu.selectedIndex = Math.min(1, menu.length - 1);
  }
  show(byId("drop-beside"), mesh.routers.map(({ name }) => el("option", { value: name, "data-key": name }, name)));
  const remover = ({ id, channel }, index) => el("button", { "data-key": id, "data-remove": index, "aria-label": `Remove the interferer on ${channel}` }, `✕ interferer on ${channel}`);
  show(byId("interferers"), world.interferers.map(remover));
  const [author] = mesh.routers.filter((each) => !each.stale && each.last_plan_age_s != null).sort((a, b) => a.last_plan_age_s - b.last_plan_age_s);
  byId("undo").hidden = !author;
  byId("undo").dataset.to = author?.name;
  const progress = progressOf(state.change);
  if (!progress) state.change = null;
  byId("progress").textContent = dropping ? "Or click on the map. Escape cancels." : progress;
  byId("tune").setAttribute("aria-busy", Boolean(progress));
  byId("tune").textContent = (state.change ? state.change.mode === "observe" : isObserving()) ? "Start tuning" : "Stop tuning";
}

function progressOf(change) {
  if (!change || performance.now() > change.at + LISTENING_MS) return "";
  const live = state.mesh.routers.filter((router) => !router.stale);
  const done = live.filter((router) => [change.mode, "paused"].includes(router.mode)).length;
  if (done < live.length) return `${change.mode === "full" ? "Starting" : "Stopping"}: ${done} of ${live.length} routers…`;
  return change.mode === "full" && moves() === change.moves ? "Measuring before the first move…" : "";
}

async function act(request) {
  draw();
  try {
    await post("emulator", request);
    await refreshEmulator(state.mesh);
  } catch (error) {
    state.change = null;
    state.complain(`That was not done: ${error.message}.`);
    draw();
  }
}

async function order(button) {
  if (button.getAttribute("aria-busy") || performance.now() < state.clickedAt + DOUBLE_CLICK_MS) return;
  state.clickedAt = performance.now();
  button.setAttribute("aria-busy", true);
  await post("order", { order: button.dataset.order, router: button.dataset.to }).catch(({ message }) => state.complain(`That was not done: ${message}.`));
  button.removeAttribute("aria-busy");
}

export function setDropping(dropping) {
  if (!dropping && byId("placing").contains(document.activeElement)) byId("drop").focus();
  state.dropping = dropping;
  draw();
}

export function drop(x, y) {
  setDropping(false);
  act({ do: "interferer", id: `dropped-${Date.now()}`, x, y, channel: +byId("drop-channel").value, ...INTERFERER });
}

export const remove = (interferer) => act({ do: "interferer", ...interferer, active: false });

export function listenToEmulator(complain) {
  state.complain = complain;
  addEventListener("click", ({ target }) => target.dataset?.order && order(target));
  byId("drop").onclick = () => setDropping(!state.dropping);
  byId("drop-there").onclick = () => {
    const { x, y } = state.mesh.routers.find(({ name }) => name === byId("drop-beside").value);
    drop(x + BESIDE_M, y + BESIDE_M);
  };
  byId("interferers").onclick = ({ target }) => remove(state.world.interferers[target.dataset.remove]);
  byId("power").onclick = () => act({ do: "router", router: view().router, up: state.world.off.includes(view().router) });
  byId("tune").onclick = () => {
    if (performance.now() < state.clickedAt + DOUBLE_CLICK_MS) return;
    state.clickedAt = performance.now();
    const mode = (state.change ? state.change.mode === "observe" : isObserving()) ? "full" : "observe";
    state.change = { mode, at: performance.now(), moves: moves() };
    act({ do: "mode", mode });
  };
}
