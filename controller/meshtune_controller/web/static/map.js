// The map: routers as rings of their radios' colours, links coloured by channel and sized by load.

import { LINE_PX, placeLabels } from "./labels.js";
import { ails, byId, colour, grade, label, mbps, served, shortened, show, svg } from "./dom.js";

const MOST_LABELLED = 70;
const MOST_DRAWN_SINGLY = 400;
const DRAG_PX = 4;
const root = byId("map");
const layers = Object.fromEntries(
  ["noise", "neighbours", "choke", "links", "pills", "routers", "sources", "scale", "ripples"].map((name) => [
    name,
    root.appendChild(svg("g", { class: name })),
  ]),
);
let scene = { mesh: null, selected: null, interferers: [], health: null };
// Metres to pixels. Null until the user pans or zooms; the map fits the mesh meanwhile.
let chosenView = null;
let view = { scale: 1, x: 0, y: 0 };
let points = new Map();

export function drawMap(news = {}) {
  scene = { ...scene, ...news };
  if (!scene.mesh) return;
  const { mesh } = scene;
  const box = root.getBoundingClientRect();
  view = chosenView ?? fitted(mesh.routers, box);
  root.classList.toggle("zoomed", chosenView !== null);
  points = new Map(mesh.routers.map((router) => [router.name, toScreen(router)]));
  const inSight = (name) => {
    const [x, y] = points.get(name);
    return x > -20 && y > -20 && x < box.width + 20 && y < box.height + 20;
  };
  const routers = mesh.routers.filter((router) => inSight(router.name));
  const links = mesh.links.filter(([a, b]) => inSight(a) || inSight(b));
  const room = Math.sqrt((box.width * box.height) / Math.max(routers.length, 1));
  const radius = Math.max(2, Math.min(room / 10, 14));
  const faint = mesh.neighbours.map(([a, b]) => `M${points.get(a)}L${points.get(b)}`).join("");
  const bent = curves(links, radius);
  show(layers.noise, scene.interferers.map((source) => waves(source, radius)));
  show(layers.sources, scene.interferers.map((source, index) => interferer(source, index, radius)));
  show(layers.choke, choke(bent, radius));
  root.classList.toggle("tracing", Boolean(scene.selected && scene.health?.path.length));
  show(layers.neighbours, [svg("path", { d: faint })]);
  if (routers.length > MOST_DRAWN_SINGLY) drawCrowd(routers, bent, radius);
  else drawSingly(routers, bent, radius);
  show(layers.scale, mesh.to_scale ? scaleBar(box) : []);
}

function drawSingly(routers, links, radius) {
  const labelled = routers.length <= MOST_LABELLED;
  show(layers.links, links.map(line));
  const named = routers.filter(({ name }) => labelled || name === scene.selected);
  const { labels, claim } = placeLabels(named.map(wording), [...routers.map(({ name }) => points.get(name)), ...scene.interferers.map(toScreen)], radius, root.getBoundingClientRect());
  show(layers.pills, labelled ? pills(links, claim) : []);
  show(layers.routers, routers.map((router) => ring(router, radius, labels.get(router.name))));
}

function wording(router) {
  const { name, state, severity } = router;
  const note = ails(state) && (["short", "starved"].includes(state) ? served(router) : state);
  return { name, point: points.get(name), lines: [shortened(name, 20), note].filter(Boolean), rank: name === scene.selected ? Infinity : Math.floor(severity) };
}

// Thousands of elements would be slow, so all that look alike share one path.
function drawCrowd(routers, links, radius) {
  const merged = (items, key, make) => {
    const groups = new Map();
    for (const item of items) (groups.get(key(item)) ?? groups.set(key(item), []).get(key(item))).push(item);
    return [...groups.values()].map(make);
  };
  const state = (r) => (ails(r.state) ? grade(r.state) : r.gateway ? "gateway" : "");
  const dots = (group) =>
    svg("path", {
      class: `dots ${state(group[0])}`,
      d: group.map((router) => `M${points.get(router.name)}h0`).join(""),
      "stroke-width": radius * (state(group[0]) ? 3.2 : 1.6),
    });
  const strokes = (group) =>
    svg("path", { d: group.map((link) => link.d).join(""), stroke: colour(group[0].channel), "stroke-width": group[0].width });
  const selected = routers.filter((router) => router.name === scene.selected);
  show(layers.links, merged(links, (link) => `${link.channel} ${Math.round(2 * link.width)}`, strokes));
  show(layers.pills, []);
  show(layers.routers, [merged(routers, state, dots), selected.map((router) => ring(router, 9, { x: 0, y: 26, lines: wording(router).lines }))]);
}

function fitted(routers, { width, height }) {
  const range = (key) => [Math.min(...routers.map((r) => r[key])), Math.max(...routers.map((r) => r[key]))];
  const [[left, right], [bottom, top]] = routers.length ? [range("x"), range("y")] : [[0, 0], [0, 0]];
  const margin = width < 500 ? 84 : 130;
  const room = [width - margin, height - 110].map((pixels) => Math.max(pixels, 50));
  const scale = Math.min(room[0] / (right - left || 1), room[1] / (top - bottom || 1), 4);
  return { scale, x: width / 2 - (scale * (left + right)) / 2, y: height / 2 - 14 + (scale * (top + bottom)) / 2 };
}

const round = (value) => Math.round(value * 10) / 10;
const toScreen = ({ x, y }) => [round(view.x + x * view.scale), round(view.y - y * view.scale)];

// Links between the same two routers bow apart. So does one that would run through a third.
function curves(links, radius) {
  const pairs = new Map();
  for (const link of links) {
    const key = JSON.stringify(link.slice(0, 2).sort());
    pairs.set(key, [...(pairs.get(key) ?? []), link]);
  }
  const fullMbps = Math.max(20, ...links.map(([, , channel, load]) => (channel ? load : 0)));
  return [...pairs.values()].flatMap((group) => {
    const ends = group[0].slice(0, 2).sort();
    const [from, to] = ends.map((name) => points.get(name));
    const length = Math.hypot(to[0] - from[0], to[1] - from[1]) || 1;
    const normal = [(from[1] - to[1]) / length, (to[0] - from[0]) / length];
    const gap = Math.min(radius * 3.4, length / 2.5);
    const side = links.length < MOST_DRAWN_SINGLY ? freeSide(from, to, radius) : 0;
    const detour = side * gap * (1 + group.length / 2);
    return group.sort((a, b) => a[2] - b[2]).map(([source, target, channel, load, , widthMhz, band], index) => {
      const bow = gap * (index - (group.length - 1) / 2) + detour;
      const bend = [0, 1].map((axis) => round((from[axis] + to[axis]) / 2 + normal[axis] * bow));
      const at = (t) => [0, 1].map((i) => round((1 - t) ** 2 * from[i] + 2 * t * (1 - t) * bend[i] + t * t * to[i]));
      const width = round((radius / 14) * (1.2 + 7.5 * Math.min(load / fullMbps, 1)) + 0.4);
      const name = label({ channel, width_mhz: widthMhz, band });
      return { source, target, channel, name, load, width, at, d: `M${from}Q${bend} ${to}` };
    });
  });
}

// Which way to bow around a router that is in the way: 1 or -1, and 0 if none is.
function freeSide([x1, y1], [x2, y2], radius) {
  const length = Math.hypot(x2 - x1, y2 - y1);
  for (const [x, y] of points.values()) {
    const along = ((x - x1) * (x2 - x1) + (y - y1) * (y2 - y1)) / length;
    const aside = ((x - x1) * (y2 - y1) - (y - y1) * (x2 - x1)) / length;
    if (along > radius && along < length - radius && Math.abs(aside) < 1.6 * radius) return aside < 0 ? -1 : 1;
  }
  return 0;
}

const joins = (link, a, b) => (link.source === a && link.target === b) || (link.source === b && link.target === a);
const isOnPath = (link) => scene.health?.path.some((hop) => joins(link, hop.router, hop.neighbour) && hop.channel === link.channel);

// The bottleneck of the selected router, or else of the one that is worst off.
function choke(links, radius) {
  const { at, toward, state } = (scene.selected ? scene.health : scene.mesh.worst) ?? {};
  if (!points.has(at)) return [];
  const between = links.filter((link) => joins(link, at, toward));
  const link = between.find(isOnPath) ?? between.sort((a, b) => b.load - a.load)[0];
  const d = link?.d ?? `M${points.get(at)}h0`;
  return [svg("path", { class: grade(state), d, "stroke-width": link ? link.width + 14 : 4.4 * radius })];
}

function line({ source, target, channel, name, load, width, d }) {
  const where = channel ? `channel ${name}` : "cable";
  return svg(
    "path",
    {
      class: classes({ link: true, cable: !channel, near: isOnPath({ source, target, channel }) }),
      "data-channel": channel,
      d,
      stroke: colour(channel),
      "stroke-width": channel ? width : 2,
    },
    svg("title", {}, `${source} – ${target}, ${where}: ${mbps(load)} Mb/s`),
  );
}

// Each label takes the first clear spot along its link, and is left out if there is none.
function pills(links, claim) {
  return links.filter((link) => link.channel).map((link) => {
    const half = Math.max(14, 3.2 * link.name.length + 5);
    const spot = [0.5, 0.4, 0.6, 0.3, 0.7].map(link.at).find(([x, y]) => claim([x - half - 1, y - 10, x + half + 1, y + 10]));
    if (!spot) return null;
    return svg(
      "g",
      { transform: `translate(${spot})`, style: { "--c": colour(link.channel) } },
      svg("rect", { x: -half, y: -8.5, width: 2 * half, height: 17, rx: 8.5 }),
      svg("text", { y: 3.8 }, link.name),
    );
  });
}

function ring(router, radius, placed) {
  const { name, stale, gateway, state, channels } = router;
  const selected = name === scene.selected;
  const part = 100 / channels.length;
  const arcs = (stale ? [] : channels).map((channel, index) =>
    svg("circle", {
      class: "arc",
      r: radius,
      pathLength: 100,
      stroke: colour(channel),
      "stroke-width": radius / 3.2,
      "stroke-dasharray": channels.length > 1 && `${part - 3} ${103 - part}`,
      transform: `rotate(${index * part * 3.6 - 85})`,
    }),
  );
  const mark = gateway
    ? svg("path", { class: "mark", d: "M0-7 6.5 0H2.4V6H-2.4V0H-6.5Z", transform: `scale(${radius / 14})` })
    : svg("circle", { class: "mark", r: radius / 3.6 });
  return svg(
    "g",
    {
      class: classes({ router: true, stale, [grade(state)]: true, selected, bare: !arcs.length }),
      "data-name": name,
      transform: `translate(${points.get(name)})`,
    },
    svg("title", {}, `${name}: ${state}`),
    svg("circle", { class: "halo", r: radius * 1.6 }),
    svg("circle", { class: "body", r: radius }),
    mark,
    placed?.lines.map((text, index) => svg("text", { class: index > 0 && "note", x: placed.x, y: placed.y + LINE_PX * index }, text)),
    arcs,
  );
}

const waves = (source, radius) =>
  svg("g", { transform: `translate(${toScreen(source)})` }, [1.9, 3.3, 5].map((size) => svg("circle", { class: "wave", r: size * Math.max(radius, 8) })));

// Above the routers, so that one which is dropped on a router can still be clicked.
function interferer(source, index, radius) {
  return svg(
    "g",
    { transform: `translate(${toScreen(source)})`, style: { "--c": colour(source.channel) }, "data-interferer": index },
    svg("title", {}, "Click to remove it"),
    svg("circle", { class: "source", r: 11 }),
    svg("path", { d: "M1.5-7-4 1H-.5L-1.5 7 4-1H.5Z" }),
    svg("text", { y: -17 }, radius > 11 && "interferer on ", String(source.channel)),
  );
}

function scaleBar({ height }) {
  const most = 110 / view.scale;
  const power = 10 ** Math.floor(Math.log10(most));
  const metres = [5, 2, 1].map((step) => step * power).find((each) => each <= most);
  const text = metres >= 1000 ? `${metres / 1000} km` : `${+metres.toPrecision(1)} m`;
  return [
    svg("path", { d: `M16 ${height - 16}v4h${round(metres * view.scale)}v-4` }),
    svg("text", { x: 22, y: height - 18 }, text),
  ];
}

const classes = (flags) => Object.keys(flags).filter((name) => flags[name]).join(" ");

export function ripple(name, channel) {
  if (!points.has(name) || layers.ripples.childElementCount > 30) return;
  const [cx, cy] = points.get(name);
  const circle = layers.ripples.appendChild(svg("circle", { cx, cy, r: 16, stroke: colour(channel) }));
  setTimeout(() => circle.remove(), 2400);
}

function zoom(factor, x = root.clientWidth / 2, y = root.clientHeight / 2) {
  const scale = Math.min(Math.max(view.scale * factor, 1e-5), 200);
  const grown = scale / view.scale;
  moveTo({ scale, x: x - (x - view.x) * grown, y: y - (y - view.y) * grown });
}

let frame = 0;
function moveTo(next) {
  chosenView = next;
  view = next ?? view;
  cancelAnimationFrame(frame);
  frame = requestAnimationFrame(() => drawMap());
}

// `onPick` gets the router or interferer under a click, if any, and the place in metres.
export function listenToMap(onPick) {
  const inside = (event) => {
    const box = root.getBoundingClientRect();
    return [event.clientX - box.left, event.clientY - box.top];
  };
  let grip = null;
  root.addEventListener("pointerdown", (event) => {
    grip = { at: inside(event), view, dragged: false };
  });
  root.addEventListener("pointermove", (event) => {
    if (!grip || !event.buttons || (event.pointerType === "touch" && !chosenView)) return;
    const [dx, dy] = inside(event).map((value, axis) => value - grip.at[axis]);
    grip.dragged ||= Math.hypot(dx, dy) > DRAG_PX;
    if (grip.dragged) moveTo({ ...grip.view, x: grip.view.x + dx, y: grip.view.y + dy });
  });
  root.addEventListener("click", (event) => {
    if (grip?.dragged) return;
    const [x, y] = inside(event);
    const away = ([, point]) => Math.hypot(point[0] - x, point[1] - y);
    const [nearest] = [...points].filter((each) => away(each) < 24).sort((a, b) => away(a) - away(b));
    onPick({
      router: nearest?.[0] ?? null,
      interferer: scene.interferers[event.target.closest("[data-interferer]")?.dataset.interferer],
      x: (x - view.x) / view.scale,
      y: (view.y - y) / view.scale,
    });
  });
  root.addEventListener("wheel", (event) => {
    // Where the page itself scrolls, the wheel is the page's.
    if (!event.ctrlKey && document.documentElement.scrollHeight > innerHeight) return;
    event.preventDefault();
    zoom(Math.exp(-event.deltaY / 400), ...inside(event));
  }, { passive: false });
  byId("zoom-in").onclick = () => zoom(1.6);
  byId("zoom-out").onclick = () => zoom(1 / 1.6);
  byId("zoom-fit").onclick = () => moveTo(null);
  new ResizeObserver(() => drawMap()).observe(root.parentNode);
}
