// Builds elements. Text only ever becomes a text node, so a router's name cannot be markup.

const SVG = "http://www.w3.org/2000/svg";
const PALETTE = [
  "#38a3f1", "#f5a524", "#2fc48d", "#f06595", "#a584f7", "#b0c52b",
  "#22c3cf", "#f2763a", "#6c7ff2", "#d66bea", "#c2976a", "#5fb854",
];
let channels = [];

export const byId = (id) => document.getElementById(id);
export const el = (tag, ...rest) => fill(document.createElement(tag), ...rest);
export const svg = (tag, ...rest) => fill(document.createElementNS(SVG, tag), ...rest);

function fill(node, attributes = {}, ...children) {
  for (const [key, value] of Object.entries(attributes)) {
    if (key === "style") {
      for (const [property, setting] of Object.entries(value)) node.style.setProperty(property, setting);
    } else if (value != null && value !== false) {
      node.setAttribute(key, value);
    }
  }
  node.append(...children.flat(3).filter((child) => child || child === 0));
  return node;
}

// Replaces only what differs, so that focus, hover, selection and animations outlast a refresh.
// A child with a `data-key` keeps its element wherever it moves in the list.
export function show(parent, children) {
  const wanted = children.flat(3).filter(Boolean);
  const keyOf = (node) => node.dataset?.key;
  const present = [...parent.childNodes];
  const keyed = new Map(present.filter(keyOf).map((node) => [keyOf(node), node]));
  const plain = present.filter((node) => !keyOf(node));
  let next = 0;
  const nodes = wanted.map((fresh) => {
    const old = keyOf(fresh) ? keyed.get(keyOf(fresh)) : plain[next++];
    keyed.delete(keyOf(fresh));
    if (old?.nodeName !== fresh.nodeName) return fresh;
    if (!old.isEqualNode(fresh)) mend(old, fresh);
    return old;
  });
  const kept = new Set(nodes);
  const focused = present.find((node) => node.contains(document.activeElement));
  if (focused && !kept.has(focused)) parent.closest("[tabindex]")?.focus({ preventScroll: true });
  for (const old of present) if (!kept.has(old)) old.remove();
  // To move an element is to take its focus, so the others move around that one.
  let place = parent.firstChild;
  for (const node of nodes) {
    if (node === place || node === focused) place = node.nextSibling;
    else parent.insertBefore(node, place);
  }
}

function mend(old, fresh) {
  if (old.nodeType === Node.TEXT_NODE) {
    old.data = fresh.data;
    return;
  }
  for (const name of old.getAttributeNames()) if (!fresh.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of fresh.attributes) {
    if (old.getAttribute(name) === value) continue;
    if (name === "style") old.style.cssText = fresh.style.cssText;
    else old.setAttribute(name, value);
  }
  show(old, [...fresh.childNodes]);
}

export function useChannels(all) {
  channels = [...new Set([...channels, ...all])];
}

export function colour(channel) {
  if (!channel) return "var(--cable)";
  useChannels(channels.includes(channel) ? [] : [channel]);
  const index = channels.indexOf(channel);
  return PALETTE[index] ?? `hsl(${(index * 137.5) % 360} 65% 60%)`;
}

// Of anything that has a `channel`: 36, 36/80 if it is wide, and 6g37 in 6 GHz.
export const label = ({ channel, width_mhz: widthMhz, band }) =>
  channel == null ? "cable" : `${band === 6 ? "6g" : ""}${channel}${widthMhz > 20 ? `/${widthMhz}` : ""}`;
export const chip = (tuned) => el("span", { class: "chip", style: { "--c": colour(tuned.channel) } }, label(tuned));
// The key of a radio's primary in a status's `foreign`, where 6 GHz is numbered from 197.
export const subchannel = ({ channel, band }) => (band === 6 ? 197 + (channel - 1) / 4 : channel);
export const percent = (share) => (share == null ? "–" : `${Math.round(share * 100)}%`);
export const mbps = (value) => (value == null ? "–" : value.toFixed(value < 100 ? 1 : 0));
export const clock = (seconds) => new Date(seconds * 1000).toTimeString().slice(0, 8);
export const day = (seconds) => new Date(seconds * 1000).toLocaleDateString([], { weekday: "short", month: "short", day: "numeric" });
export const isToday = (seconds) => new Date(seconds * 1000).toDateString() === new Date().toDateString();
export const when = (seconds) => (isToday(seconds) ? clock(seconds) : `${day(seconds)} ${clock(seconds).slice(0, 5)}`);
export const stretch = (since, until) => `${day(since)} ${clock(since).slice(0, 5)}–${clock(until).slice(0, 5)}`;
export const ms = (value) => (value == null ? "–" : value < 1 ? "<1" : value.toFixed(0));
export const quiet = (text) => el("p", { class: "quiet" }, text);
export const named = (router) => el("button", { class: "name", "data-router": router }, router);

// How bad each of the controller's states is.
const GRADES = {
  bad: ["starved", "unrouted", "down"],
  poor: ["short", "slow", "faulty", "congested", "unknown"],
  tight: ["capped", "starting"],
  good: ["fine"],
};
export const grade = (state) => Object.keys(GRADES).find((each) => GRADES[each].includes(state)) ?? "idle";
export const ails = (state) => ["bad", "poor"].includes(grade(state));
export const badge = (state) => el("span", { class: `badge ${grade(state)}` }, state);
export const served = ({ gets_mbps: gets, wants_mbps: wants, estimated }) => `${mbps(gets)} of ${estimated ? "~" : ""}${mbps(wants)}`;

// A heading that starts with > is that of a column of numbers.
export function table(headings, rows, attributes = {}) {
  const heading = (text) => el("th", { scope: "col", class: text.startsWith(">") && "number" }, text.replace(/^>/, ""));
  return el("table", attributes, el("thead", {}, el("tr", {}, headings.map(heading))), el("tbody", {}, rows));
}
export const number = (text) => el("td", { class: "number" }, text);

export const shortened = (text, most) => {
  const letters = [...text];
  return letters.length > most ? `${letters.slice(0, most - 1).join("")}…` : text;
};

export function duration(seconds) {
  const [unit, size] = [["days", 86400], ["h", 3600], ["min", 60]].find(([, s]) => seconds >= 2 * s) ?? ["s", 1];
  return `${Math.round(seconds / size)} ${unit}`;
}
