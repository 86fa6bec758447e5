// Calls to the server. The API key lives in memory only.

const BUSY_TRIES = 5;
const BUSY_WAIT_MS = 3000;
let key = "";

/** Why the server said no: a message, and the fields at fault. */
export class Refusal extends Error {
  constructor({ detail, problems = [], choices }, status = 422) {
    super(detail);
    Object.assign(this, { problems, choices, status });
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
  const options = { method: "POST", body: JSON.stringify(body), signal };
  // The page starts readings by itself, so it also waits for their turn by itself.
  const response = await call(`ui/${kind}`, options, onProgress ? 0 : BUSY_TRIES);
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

async function call(path, options = {}, tries = 0) {
  if (!/^[ -~]*$/.test(key)) throw new Refusal({ detail: "" }, 401); // No header could carry it.
  const headers = { "Content-Type": "application/json" };
  if (key) headers.Authorization = `Bearer ${key}`;
  const response = await fetch(path, { ...options, headers }).catch(() => {
    options.signal?.throwIfAborted();
    throw new Refusal({ detail: "The server does not answer." });
  });
  if (response.ok) return response;
  if (response.status === 429 && tries) {
    await new Promise((resume) => setTimeout(resume, BUSY_WAIT_MS));
    return call(path, options, tries - 1);
  }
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
