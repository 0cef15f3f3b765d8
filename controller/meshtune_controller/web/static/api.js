// The controller's HTTP interface. Paths are relative, so the page works behind a proxy too.

const TIMEOUT_MS = 20000;

async function call(path, options, timeoutMs = TIMEOUT_MS) {
  const response = await fetch(`api/${path}`, { ...options, signal: AbortSignal.timeout(timeoutMs) }).catch(() => {
    throw new Error("the controller does not answer");
  });
  if (!response.ok) throw Object.assign(new Error(await response.text()), { answered: true });
  return response.json();
}

// `query` is an object or a list of pairs. Whatever is null is left out.
export function get(path, query = [], timeoutMs) {
  const pairs = Array.isArray(query) ? query : Object.entries(query);
  return call(`${path}?${new URLSearchParams(pairs.filter(([, value]) => value != null))}`, {}, timeoutMs);
}

export const post = (path, body) =>
  call(path, { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) });
