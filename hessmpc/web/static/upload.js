// One file of the user's: choosing it, how to read it, and how it was understood.

import { job, Refusal } from "./api.js";
import { addField, addGroup, clearErrors, showErrors, showReport, valueOf } from "./fields.js";

export class Upload {
  /** `context` gives the rest of a request to read it; `settings` are those that apply. */
  constructor(parent, { name, label, maxMb, context, settings }) {
    Object.assign(this, { name, maxMb, context });
    this.box = parent.appendChild(document.createElement("div"));
    this.input = addField(this.box, { name: `files.${name}`, label, type: "file" });
    this.error = this.box.querySelector(".error");
    this.box.ariaLive = "polite";
    const group = addGroup(this.box, "How to read it");
    this.settings = Object.entries(settings).map(([key, field]) => [
      key,
      addField(group, { name: `files.${name}.${key}`, ...field }),
    ]);
    this.reading = this.box.appendChild(document.createElement("div"));
    this.reading.className = "reading";
    this.box.addEventListener("change", () => this.read());
  }

  get size() {
    return this.input.files[0]?.size ?? 0;
  }

  /** The file and its settings, as a request holds them. */
  async payload() {
    const [file] = this.input.files;
    const refusal = (cause) => Refusal.of(this.input.id, cause);
    if (!file) throw refusal("Choose a file.");
    if (file.size > this.maxMb * 1e6) throw refusal(`The page takes up to ${this.maxMb} MB.`);
    const content = await new Promise((resolve, reject) => {
      const reader = new FileReader();
      reader.onload = () => resolve(reader.result.split("base64,")[1] ?? "");
      reader.onerror = () => reject(refusal("The file has changed or moved; choose it again."));
      reader.readAsDataURL(file);
    });
    const given = this.settings
      .filter(([, input]) => input.value.trim())
      .map(([key, input]) => [key, key === "scale" ? valueOf(input) : input.value.trim()]);
    return { name: file.name, content, ...Object.fromEntries(given) };
  }

  /** Show how the server understands the file. */
  async read() {
    this.pending?.abort();
    const { signal } = (this.pending = new AbortController());
    clearErrors(this.box);
    showReport(this.reading, "");
    if (!this.input.files.length) return;
    this.reading.textContent = "Reading…";
    try {
      const files = { [this.name]: await this.payload() };
      const { html } = await job("read", { ...this.context(), files }, signal);
      if (!signal.aborted) await showReport(this.reading, html);
    } catch (error) {
      if (signal.aborted) return;
      this.reading.textContent = "";
      clearErrors(this.box);
      showErrors(error, this.error, this.box);
    }
  }
}
