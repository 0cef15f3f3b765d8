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
  node.append(...children.flat().filter((child) => child || child === 0));
  return node;
}

// Replaces only what differs, so that focus, hover, selection and animations outlast a refresh.
export function show(parent, children) {
  const wanted = children.flat().filter(Boolean);
  const present = [...parent.childNodes];
  wanted.forEach((fresh, index) => {
    const old = present[index];
    if (!old) parent.append(fresh);
    else if (old.nodeName !== fresh.nodeName) old.replaceWith(fresh);
    else if (!old.isEqualNode(fresh)) mend(old, fresh);
  });
  for (const old of present.slice(wanted.length)) old.remove();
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
export const shortened = (text, most) => {
  const letters = [...text];
  return letters.length > most ? `${letters.slice(0, most - 1).join("")}…` : text;
};

export function duration(seconds) {
  const [unit, size] = [["days", 86400], ["h", 3600], ["min", 60]].find(([, s]) => seconds >= 2 * s) ?? ["s", 1];
  return `${Math.round(seconds / size)} ${unit}`;
}
