// One file of the user's: choosing it, how to read it, and how it was understood.

import { job, Refusal } from "./api.js";
import {
  addField, AUTOMATIC, byId, clearErrors, element, fromTemplate, isShown, setOptions, showErrors,
  showRemarks, showReport, valueOf,
} from "./fields.js";

const NO_CHOICES = { columns: [], time_columns: [], sheets: [], labels: {} };

/** The file that is chosen in `input`, in base64. */
export async function contentOf(input, offer) {
  const [file] = input.files;
  const refusal = (cause) => Refusal.of(input.id, cause);
  if (!file) throw refusal("Choose a file.");
  if (file.size > offer.max_upload_mb * 1e6) {
    throw refusal(`The page takes up to ${offer.max_upload_mb} MB.`);
  }
  return new Promise((resolve, reject) => {
    const reader = new FileReader();
    reader.onload = () => resolve(reader.result.split("base64,")[1] ?? "");
    reader.onerror = () => reject(refusal("The file has changed or moved; choose it again."));
    reader.readAsDataURL(file);
  });
}

export class Upload {
  /** `context` gives the rest of a request to read it. `onRead` is called as a reading starts. */
  constructor(parent, offer, { role, hint, kind, context, onRead }) {
    Object.assign(this, { role, offer, context, onRead, choices: NO_CHOICES });
    this.box = parent.appendChild(fromTemplate("upload"));
    const name = `files.${role}`;
    const label = offer.labels[name];
    this.input = addField(this.part("file"), { name, label, hint, type: "file" });
    this.addSettings(name);
    this.setKind(kind);
    const remove = this.box.querySelector("button");
    remove.textContent = "Remove this file";
    remove.ariaLabel = `Remove this file: ${label}`;
    remove.addEventListener("click", () => {
      this.input.value = "";
      this.input.dispatchEvent(new Event("change", { bubbles: true }));
      this.input.focus();
    });
    this.box.addEventListener("change", ({ target }) => {
      if (target === this.input) this.forgetSettings();
      this.read();
    });
    this.fold = this.box.querySelector("details");
    this.fold.addEventListener("toggle", () => this.showReading());
  }

  part(name) {
    return this.box.querySelector(`.${name}`);
  }

  addSettings(name) {
    const { file_settings, labels, option_words, zones } = this.offer;
    const list = (place, name, label) => addField(place, { name, label, options: [AUTOMATIC] });
    const main = this.part("main");
    this.sheet = list(main, `${name}.sheet`, "Sheet");
    this.columns = (this.role === "data" ? ["pv", "load"] : []).map((role) => [
      role,
      list(main, `columns.${role}.column`, labels[`columns.${role}.column`]),
    ]);
    const lists = { column: [], unit: [], time_column: [], timezone: zones };
    const { where, ...settings } = file_settings;
    if (this.role === "data") delete settings.column;
    if (this.role === "pv") {
      settings.parts = { label: labels[`${name}.parts`], options: ["global"] };
    }
    this.settings = {};
    for (const [key, field] of Object.entries(settings)) {
      const values = field.options ?? lists[key];
      const options = values && [AUTOMATIC, ...values.map((v) => [v, option_words[v] ?? v])];
      const place = key === "column" || key === "unit" ? main : this.part("settings");
      this.settings[key] = addField(place, { ...field, name: `${name}.${key}`, options });
    }
    this.rows = element("fieldset", { id: `${name}.where`, className: "group" });
    this.rows.append(element("legend", {}, where.label), element("div"));
    this.rows.append(element("p", { id: `${name}.where-error`, className: "error" }));
    this.part("rows").append(this.rows);
  }

  /** What it measures, which decides the units on offer. */
  setKind(kind) {
    setOptions(this.settings.unit, [AUTOMATIC, ...this.offer.units[kind]]);
    if (this.settings.parts) this.settings.parts.parentElement.hidden = kind !== "irradiance";
  }

  /** A unit or a column that suited the last file would misread this one. */
  forgetSettings() {
    for (const input of this.part("chosen").querySelectorAll("input, select")) input.value = "";
    this.rows.querySelector("div").replaceChildren();
    this.showChoices(NO_CHOICES);
  }

  showChoices(choices) {
    this.choices = choices;
    const lists = [
      [this.sheet, choices.sheets],
      [this.settings.time_column, choices.time_columns],
      [this.settings.column, choices.columns],
      ...this.columns.map(([, select]) => [select, choices.columns]),
    ];
    for (const [select, texts] of lists) if (select) setOptions(select, [AUTOMATIC, ...texts]);
    this.sheet.parentElement.hidden = choices.sheets.length < 2;
    const labels = Object.entries(choices.labels);
    this.rows.hidden = !labels.length;
    const place = this.rows.querySelector("div");
    if (place.children.length) return; // They are the same file's, and may have the focus.
    for (const [column, texts] of labels) {
      const ticks = texts.map((value) => {
        const tick = element("input", { type: "checkbox", value });
        tick.dataset.column = column;
        return element("label", { className: "check" }, tick, `${column} is ${value}`);
      });
      place.append(element("div", { className: "ticks" }, ...ticks));
    }
  }

  get file() {
    return this.input.files[0];
  }

  /** Its part of a request: the file with its settings, and any columns that are chosen in it. */
  async payload() {
    const content = await contentOf(this.input, this.offer);
    const upload = { name: this.file.name, content };
    for (const [key, input] of Object.entries(this.settings)) {
      if (!input.value.trim() || input.parentElement.hidden) continue;
      upload[key] = key === "scale" ? valueOf(input) : input.value;
    }
    const where = new Map(this.sheet.value ? [["table", [this.sheet.value]]] : []);
    for (const { dataset, value } of this.rows.querySelectorAll(":checked")) {
      where.set(dataset.column, [...(where.get(dataset.column) ?? []), value]);
    }
    if (where.size) upload.where = Object.fromEntries(where);
    const chosen = this.columns.filter(([, select]) => select.value);
    const columns = Object.fromEntries(chosen.map(([role, { value }]) => [role, { column: value }]));
    return { files: { [this.role]: upload }, columns };
  }

  /** Ask how the server understands the file. `understood` then promises whether it does. */
  read() {
    this.pending?.abort();
    const { signal } = (this.pending = new AbortController());
    clearErrors(this.box);
    this.html = "";
    this.showReading();
    this.part("chosen").hidden = !this.file;
    this.understood = this.file && isShown(this.box) ? this.ask(signal) : false;
    this.onRead();
  }

  async ask(signal) {
    showRemarks(this.part("summary"), ["Reading…"]);
    try {
      const request = { ...this.context(), ...(await this.payload()) };
      const { html, summary, warnings, choices } = await job("read", request, signal);
      signal.throwIfAborted();
      this.html = html;
      this.showChoices(choices);
      showRemarks(this.part("summary"), summary, warnings);
      this.showReading();
      return true;
    } catch (error) {
      if (signal.aborted) return false;
      if (error.choices) this.showChoices(error.choices);
      showRemarks(this.part("summary"));
      showErrors(error, byId(`${this.input.id}-error`));
      return false;
    }
  }

  /** A plot that is drawn while folded away would have no width. */
  showReading() {
    showReport(this.part("reading"), this.fold?.open ? this.html : "");
  }
}
