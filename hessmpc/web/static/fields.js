// The form's parts, and errors beside them. A field's id is its path in the request.

export const byId = (id) => document.getElementById(id);

export function fromTemplate(name) {
  return byId(`${name}-template`).content.firstElementChild.cloneNode(true);
}

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

/** Add a labelled input to `parent`, or a list if it has `options`, and return it. */
export function addField(parent, { name, label, hint = "", value, type = "text", options }) {
  const field = fromTemplate("field");
  let input = field.querySelector("input");
  if (options) {
    input.replaceWith((input = element("select")));
    setOptions(input, options);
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

/** Each option is its text, or its value and its text. The choice stays if it is still there. */
export function setOptions(select, options) {
  const { value } = select;
  const pairs = options.map((option) => (Array.isArray(option) ? option : [option, option]));
  select.replaceChildren(...pairs.map(([value, text]) => new Option(text, value)));
  if (pairs.some(([each]) => each === value)) select.value = value;
}

export const AUTOMATIC = ["", "Automatic"];

/** Add a titled group, and return the place for its fields. */
export function addGroup(parent, title, name) {
  const group = fromTemplate("group");
  group.querySelector("legend").textContent = title;
  group.id = name;
  group.querySelector(".error").id = `${name}-error`;
  parent.append(group);
  return group.querySelector(".fields");
}

export function addChoice(parent, properties, title, about) {
  const choice = fromTemplate("choice");
  Object.assign(choice.querySelector("input"), properties);
  choice.querySelector("b").textContent = title;
  choice.querySelector("small").textContent = about;
  parent.append(choice);
}

/** A number, null if empty, or else the text as it is, for the server to judge. */
export function valueOf(input) {
  const text = input.value.trim();
  if (!text) return null;
  // A comma is a decimal mark, unless it could also mark thousands, as in 1,500.
  const plain = /^-?[1-9]\d{0,2},\d{3}$/.test(text) ? text : text.replace(",", ".");
  return Number.isFinite(Number(plain)) ? Number(plain) : text;
}

/** Fill in a value, unless the user has put in their own. */
export function suggest(input, value) {
  if (input.dataset.edited) return;
  if (input.type === "checkbox") input.checked = Boolean(value);
  else input.value = value ?? "";
}

export const isShown = (part) => !part.closest("[hidden]");

/** Sentences as paragraphs. */
export function showRemarks(place, plain = [], warnings = []) {
  place.replaceChildren(
    ...plain.map((text) => element("p", {}, text)),
    ...warnings.map((text) => element("p", { className: "warning" }, sentence(text))),
  );
}

/** With a capital and a full stop; but a file's name at the start keeps its spelling. */
function sentence(text) {
  return text.replace(/^[a-z](?=[a-z]*[ ,])/, (c) => c.toUpperCase()).replace(/[^.?!]$/, "$&.");
}

export function clearErrors(root) {
  for (const error of root.querySelectorAll(".error")) error.textContent = "";
  for (const input of root.querySelectorAll("[aria-invalid]")) input.removeAttribute("aria-invalid");
}

/** Put each cause beside its field if that is shown, or else into `general`. Return the first field. */
export function showErrors({ message, problems = [] }, general) {
  const marked = [];
  for (const { field, cause } of problems.length ? problems : [{ field: "", cause: message }]) {
    const place = placeFor(field) ?? general;
    for (let fold = place; (fold = fold.parentElement?.closest("details")); ) fold.open = true;
    const text = sentence(cause);
    if (!place.textContent.includes(text)) place.append(place.textContent && " ", text);
    const target = byId(place.id.replace(/-error$/, ""));
    if (!target?.matches("input, select, fieldset")) continue;
    target.setAttribute("aria-invalid", "true");
    marked.push(target.querySelector("input, select") ?? target);
  }
  return marked[0];
}

/** The place for the errors of a field, or else of the nearest group that holds it. */
function placeFor(field) {
  for (const path = field.split("."); path.length; path.pop()) {
    const place = byId(`${path.join(".")}-error`);
    if (place && isShown(place)) return place;
  }
}

/** Show a part of a report. The server has escaped all text in it. */
export function showReport(place, html) {
  for (const plot of place.querySelectorAll(".js-plotly-plot")) Plotly.purge(plot);
  place.innerHTML = html;
  return drawPlots(place);
}
