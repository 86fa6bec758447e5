// The form's parts, and errors beside them. A field's id is its path in the request.

export const byId = (id) => document.getElementById(id);

export function fromTemplate(name) {
  return byId(`${name}-template`).content.firstElementChild.cloneNode(true);
}

/** Add a labelled input to `parent`, or a list if it has `options`, and return it. */
export function addField(parent, { name, label, hint = "", value, type = "text", options }) {
  const field = fromTemplate("field");
  let input = field.querySelector("input");
  if (options) {
    input.replaceWith((input = document.createElement("select")));
    input.append(new Option("automatic", ""), ...options.map((text) => new Option(text)));
  } else {
    Object.assign(input, { type, defaultValue: value ?? "" });
  }
  input.id = name;
  input.setAttribute("aria-describedby", `${name}-hint ${name}-error`);
  Object.assign(field.querySelector("label"), { htmlFor: name, textContent: label });
  Object.assign(field.querySelector("small"), { id: `${name}-hint`, textContent: hint });
  field.querySelector(".error").id = `${name}-error`;
  parent.append(field);
  return input;
}

/** Add a group that folds away, and return the place for its fields. */
export function addGroup(parent, title, name) {
  const group = fromTemplate("group");
  group.querySelector("b").textContent = title;
  if (name) {
    group.id = name;
    group.querySelector(".error").id = `${name}-error`;
  }
  parent.append(group);
  return group.querySelector(".fields");
}

/** A number, null if empty, or else the text as it is, for the server to judge. */
export function valueOf(input) {
  const text = input.value.trim();
  if (!text) return null;
  return Number.isFinite(Number(text)) ? Number(text) : text;
}

export function clearErrors(root) {
  for (const error of root.querySelectorAll(".error")) error.textContent = "";
  for (const input of root.querySelectorAll("[aria-invalid]")) input.removeAttribute("aria-invalid");
}

/** Put each cause beside its field in `scope`, or else into `general`. Return the first at fault. */
export function showErrors({ message, problems = [] }, general, scope = document) {
  const marked = [];
  for (const { field, cause } of problems.length ? problems : [{ field: "", cause: message }]) {
    const own = byId(`${field}-error`);
    own?.closest("details")?.setAttribute("open", "");
    const place = scope.contains(own) ? own : general;
    const named = field && place !== own && !cause.includes("“");
    place.append(place.textContent && " ", named ? `${field}: ${cause}` : cause);
    const target = byId(place.id.replace(/-error$/, ""));
    if (!target?.matches("input, select, fieldset, details")) continue;
    target.setAttribute("aria-invalid", "true");
    marked.push(target.querySelector("input") ?? target);
  }
  return marked[0];
}

/** Show a part of a report. The server has escaped all text in it. */
export function showReport(place, html) {
  for (const plot of place.querySelectorAll(".js-plotly-plot")) Plotly.purge(plot);
  place.innerHTML = html;
  return drawPlots(place);
}
