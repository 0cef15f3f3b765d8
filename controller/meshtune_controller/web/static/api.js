// The controller's HTTP interface. Paths are relative, so the page works behind a proxy too.

const TIMEOUT_MS = 20000;

async function call(path, options = {}) {
  const response = await fetch(`api/${path}`, { ...options, signal: AbortSignal.timeout(TIMEOUT_MS) });
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}

export const get = (path, query = []) => call(`${path}?${new URLSearchParams(query)}`);

export const post = (path, body) =>
  call(path, { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) });
