// What the page is showing. It all lives in the address, so a link or the back button brings it back.

const DEFAULTS = { page: "mesh", router: null, at: null, span: 600, kind: "moves", find: "" };
const SPANS = [600, 3600, 86400, 604800, 2592000, 34560000];
const KINDS = ["moves", "warning", "all"];
// The last second of the year 9999.
const LAST_S = 253402300799;

export function view() {
  const given = new URLSearchParams(location.hash.slice(1));
  const [at, span] = [Number(given.get("at")), Number(given.get("span"))];
  return {
    page: given.get("page") === "helped" ? "helped" : DEFAULTS.page,
    router: given.get("router") || null,
    at: at > 0 && at < LAST_S ? at : null,
    span: SPANS.includes(span) ? span : DEFAULTS.span,
    kind: KINDS.includes(given.get("kind")) ? given.get("kind") : DEFAULTS.kind,
    find: given.get("find") ?? "",
  };
}

function address(changes) {
  const unusual = Object.entries({ ...view(), ...changes }).filter(([key, value]) => value !== DEFAULTS[key]);
  return `#${new URLSearchParams(unusual)}`;
}

export const go = (changes) => location.assign(address(changes));
// For what changes with each key that is typed.
export const amend = (changes) => history.replaceState(null, "", address(changes));
