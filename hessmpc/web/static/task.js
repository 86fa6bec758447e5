// A long job: its button, its progress, its cancelling and its result.

import { job } from "./api.js";
import { byId, clearErrors, element, fromTemplate, showErrors, showRemarks, showReport } from "./fields.js";

export class Task {
  /** `request` promises the job's request; `actions` gives more buttons for a result. */
  constructor(kind, form, { label, doing, title, request, actions = () => [] }) {
    Object.assign(this, { kind, doing, request, actions });
    this.bar = byId(`${kind}-task`).appendChild(fromTemplate("task"));
    this.result = byId(`${kind}-place`).appendChild(fromTemplate("result"));
    Object.assign(this.result, { id: `${kind}-result`, ariaLabel: title });
    this.result.querySelector("h2").textContent = title;
    this.button = this.bar.querySelector(".primary");
    this.button.textContent = label;
    this.progress = this.bar.querySelector("progress");
    this.progress.ariaLabel = doing;
    this.bar.querySelector(".cancel").addEventListener("click", () => this.running?.abort());
    form.addEventListener("submit", (event) => {
      event.preventDefault();
      this.start();
    });
  }

  /** Say that the form no longer is what the result was made from. */
  markStale(stale = true) {
    this.result.querySelector(".stale").hidden = !stale;
  }

  async start() {
    if (this.running) return;
    const { signal } = (this.running = new AbortController());
    const cancelled = new Promise((_, reject) => signal.addEventListener("abort", reject));
    cancelled.catch(() => {});
    clearErrors(byId("steps"));
    this.showBusy(true, `${this.doing}…`);
    try {
      const request = await Promise.race([this.request(), cancelled]);
      this.markStale(false);
      const result = await job(this.kind, request, signal, this.meter());
      this.showBusy(false, "Done.");
      this.show(result);
    } catch (error) {
      const field = signal.aborted ? null : showErrors(error, this.bar.querySelector(".error"));
      const why = field ? "Not done: see the message at the marked field." : "Not done.";
      this.showBusy(false, signal.aborted ? "Cancelled." : why);
      (field ?? this.button).focus();
    }
    this.running = undefined;
  }

  showBusy(busy, status) {
    this.button.ariaDisabled = busy; // A disabled button would lose the keyboard's focus.
    this.progress.hidden = this.bar.querySelector(".cancel").hidden = !busy;
    if (busy) this.result.hidden = true;
    this.progress.removeAttribute("value");
    this.bar.querySelector(".time-left").textContent = "";
    this.bar.querySelector("[role=status]").textContent = status;
  }

  meter() {
    let began;
    return (share) => {
      began ??= performance.now();
      this.progress.value = share;
      const seconds = Math.ceil(((performance.now() - began) / 1000) * (1 / share - 1));
      const left = seconds > 90 ? `${Math.round(seconds / 60)} min` : `${seconds} s`;
      if (share > 0.02) this.bar.querySelector(".time-left").textContent = `About ${left} left.`;
    };
  }

  show(result) {
    const part = (selector) => this.result.querySelector(selector);
    for (const link of part(".actions").querySelectorAll("a")) URL.revokeObjectURL(link.href);
    const links = Object.entries(result.files).map(([name, text]) =>
      element("a", {
        href: URL.createObjectURL(new Blob([text], { type: "application/octet-stream" })),
        download: name,
        textContent: name === "report.html" ? "Download the report" : name,
      }),
    );
    part(".actions").replaceChildren(...this.actions(result), ...links);
    showRemarks(part(".remarks"), [], result.remarks);
    this.result.hidden = false;
    showReport(part(".report"), result.html);
    part("h2").focus({ preventScroll: true });
    this.result.scrollIntoView();
  }
}
