// Calls to the server. The API key lives in memory only.

let key = "";

/** Why the server said no: a message, and the fields at fault. */
export class Refusal extends Error {
  constructor({ detail, problems = [] }, status = 422) {
    super(detail);
    this.problems = problems;
    this.status = status;
  }

  static of(field, cause) {
    return new Refusal({ detail: cause, problems: [{ field, cause }] });
  }
}

export function setKey(text) {
  key = text.trim();
}

export async function getForm() {
  return (await call("ui/form")).json();
}

/** Send a job, report its progress as a share of 1, and return its result. */
export async function job(kind, body, signal, onProgress) {
  const response = await call(`ui/${kind}`, { method: "POST", body: JSON.stringify(body), signal });
  let last = {};
  try {
    for await (const line of lines(response.body)) {
      last = JSON.parse(line);
      if ("progress" in last) onProgress?.(last.progress);
    }
  } catch {
    signal.throwIfAborted();
  }
  if (last.result) return last.result;
  throw new Refusal(last.error ?? { detail: "The connection to the server was lost." });
}

async function call(path, options = {}) {
  if (!/^[ -~]*$/.test(key)) throw new Refusal({ detail: "" }, 401); // No header could carry it.
  const headers = { "Content-Type": "application/json" };
  if (key) headers.Authorization = `Bearer ${key}`;
  const response = await fetch(path, { ...options, headers }).catch(() => {
    options.signal?.throwIfAborted();
    throw new Refusal({ detail: "The server does not answer." });
  });
  if (response.ok) return response;
  const fallback = { detail: `The server answered ${response.status}.` };
  throw new Refusal(await response.json().catch(() => fallback), response.status);
}

async function* lines(stream) {
  const reader = stream.pipeThrough(new TextDecoderStream()).getReader();
  let rest = "";
  for (let chunk = await reader.read(); !chunk.done; chunk = await reader.read()) {
    const parts = chunk.value.split("\n");
    parts[0] = rest + parts[0];
    rest = parts.pop();
    yield* parts.filter(Boolean);
  }
}
