// Requests to beatwire. The token arrives after the link's #, which browsers send to nobody.

const PATIENCE_MS = 10000;

export class Refusal extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

export const hasToken = () => sessionStorage.getItem("token") !== null;

export function setToken(token) {
  sessionStorage.setItem("token", token.trim().replace(/[^!-~]/g, "?"));
}

/** Move a token out of the address bar, where it would end up in screenshots and bookmarks. */
export function takeTokenFromLink() {
  if (!location.hash.startsWith("#token=")) return;
  setToken(location.hash.slice("#token=".length));
  history.replaceState(null, "", location.pathname);
}

export async function ask(path, query, method = "GET", body = null) {
  const response = await fetch(`api/${path}?${new URLSearchParams(query)}`, {
    method,
    body,
    headers: hasToken() ? { Authorization: `Bearer ${sessionStorage.getItem("token")}` } : {},
    signal: AbortSignal.timeout(PATIENCE_MS),
  });
  if (!response.ok) throw new Refusal(response.status, await response.text());
  return response.json();
}

/** On failure the alerts go on calling, and the page already says that the connection is lost. */
export async function acknowledge({ name, alerts }) {
  const query = [["device", name], ...alerts.map(({ id }) => ["alert", id])];
  await ask("acknowledge", query, "POST").catch(() => {});
}
