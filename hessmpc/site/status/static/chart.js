// Small charts of steps over time. A plotting library would be megabytes for the PMU to serve.

const HEIGHT = 130, LEFT = 42, RIGHT = 16, TOP = 8, BOTTOM = 20, HOUR_MS = 3600e3;

/** An element. Its children are nodes or plain text, and never markup. */
export function element(tag, ...children) {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}

/** The server writes times on the site's own clock, wherever the reader is. */
export const clock = (time) => time.slice(11, 16);

function shape(tag, attributes, text = "") {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.textContent = text;
  return made;
}

function ticks(values) {
  const low = Math.min(0, ...values), high = Math.max(0, ...values);
  const rough = (high - low > 1e-3 ? high - low : 1) / 4, power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 2.5, 5, 10].find((factor) => factor * power >= rough);
  const first = Math.floor(low / step + 0.02), last = Math.max(Math.ceil(high / step - 0.02), first + 1);
  return Array.from({ length: last - first + 1 }, (_, n) => +((first + n) * step).toPrecision(6));
}

/** Each line has a key in the rows, a name and a colour. A row lasts `stepMs` at most. */
export function chart(title, rows, lines, stepMs, width, scale = 1) {
  lines = lines.filter(({ key }) => rows.some((row) => row[key] != null));
  if (!lines.length) return "";
  const times = rows.map((row) => Date.parse(row.time)), span = times.at(-1) + stepMs - times[0];
  const levels = ticks(lines.flatMap(({ key }) => rows.map((row) => scale * (row[key] ?? 0))));
  const x = (ms) => LEFT + ((ms - times[0]) / span) * (width - LEFT - RIGHT);
  const y = (value) =>
    TOP + ((levels.at(-1) - value) / (levels.at(-1) - levels[0])) * (HEIGHT - TOP - BOTTOM);
  const svg = shape("svg", { width, height: HEIGHT, role: "img", "aria-label": title });
  for (const level of levels) {
    svg.append(shape("line", { x1: LEFT, x2: width - RIGHT, y1: y(level), y2: y(level) }));
    svg.append(shape("text", { x: LEFT - 5, y: y(level) + 4, "text-anchor": "end" }, level));
  }
  const every = [5, 15, 30, 60, 120, 180, 240, 360].find(
    (minutes) => x(times[0] + (minutes * HOUR_MS) / 60) - LEFT > 44,
  );
  rows.forEach(({ time }, n) => {
    if ((60 * time.slice(11, 13) + +time.slice(14, 16)) % (every ?? 720)) return;
    svg.append(shape("text", { x: x(times[n]), y: HEIGHT - 4, "text-anchor": "middle" }, clock(time)));
  });
  const caption = element("figcaption", element("b", title));
  for (const { key, name, colour } of lines) {
    let path = "", reached = null;
    rows.forEach((row, n) => {
      if (row[key] == null) return;
      path += `${reached === times[n] ? "L" : "M"}${x(times[n])} ${y(scale * row[key])}`;
      reached = Math.min(times[n] + stepMs, times[n + 1] ?? Infinity);
      path += `H${x(reached)}`;
    });
    svg.append(shape("path", { d: path, stroke: `var(--${colour})` }));
    if (!name) continue;
    caption.append(element("span", `━ ${name}`));
    caption.lastChild.style.color = `var(--${colour})`;
  }
  return element("figure", caption, svg);
}
