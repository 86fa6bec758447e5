// The page: build the form, run what it says, and show the result.

import { getForm, job, Refusal, setKey } from "./api.js";
import {
  addField, addGroup, byId, clearErrors, fromTemplate, showErrors, showReport, valueOf,
} from "./fields.js";
import { Upload } from "./upload.js";

const form = byId("form");
let uploads; // By source of data.
let running; // Aborts the run under way.

async function start() {
  clearErrors(document);
  try {
    build(await getForm());
    byId("unlock").hidden = true;
    form.hidden = false;
    if (byId("key").value) form.querySelector("input").focus();
  } catch (error) {
    if (error.status !== 401) return showErrors(error, byId("start-error"));
    if (!byId("unlock").hidden) showErrors({ message: "That is not the key." }, byId("key-error"));
    byId("unlock").hidden = false;
    byId("key").focus();
  }
}

function build(offer) {
  if (uploads) return;
  const { column, day, ...siteSettings } = offer.file_settings; // Those two suit one series.
  const upload = (place, name, label, settings) =>
    new Upload(byId(place), { name, label, settings, context, maxMb: offer.max_upload_mb });
  uploads = {
    "built-in": [],
    separate: [
      upload("separate-files", "pv", "PV file", offer.file_settings),
      upload("separate-files", "load", "Load file", offer.file_settings),
    ],
    site: [upload("site-files", "data", "Site file", siteSettings)],
  };
  for (const [name, field] of Object.entries(offer.period)) {
    addField(byId("period"), { name, ...field });
  }
  addField(byId("tuning"), offer.horizon);
  offer.plant.forEach(addPlantTable);
  byId("plant.site").addEventListener("change", () => {
    for (const upload of uploads[form.elements.source.value]) upload.read();
  });
  for (const [name, text] of Object.entries(offer.controllers)) {
    const choice = fromTemplate("choice");
    Object.assign(choice.querySelector("input"), { value: name, checked: name === "hierarchical" });
    choice.querySelector("b").textContent = name;
    choice.querySelector("small").textContent = text;
    byId("controllers").append(choice);
  }
  showSource();
}

function addPlantTable({ name, title, fields }) {
  const group = addGroup(byId("plant"), title, name);
  const [first] = fields.map((field) => addField(group, field));
  const summarise = () => {
    const text = `${fields[0].label}: ${first.value || "not given"}`;
    group.parentElement.querySelector("summary span").textContent = text;
  };
  first.addEventListener("input", summarise);
  summarise();
}

function showSource() {
  byId("max_gap_min").parentElement.hidden = form.elements.source.value === "built-in";
  for (const part of form.querySelectorAll("[data-source]")) {
    part.hidden = part.dataset.source !== form.elements.source.value;
  }
}

/** What reading a file and running both depend on: the edits to the plant, and the PV file's kind. */
function context() {
  const plant = {};
  for (const input of byId("plant").querySelectorAll("input")) {
    const [, table, key] = input.id.split(".");
    if (input.value.trim() !== input.defaultValue) (plant[table] ??= {})[key] = valueOf(input);
  }
  return { plant, irradiance: byId("solar").value === "irradiance" };
}

async function request() {
  const chosen = new FormData(form);
  const unfinished = [...form.querySelectorAll("input")].find((input) => input.validity.badInput);
  if (unfinished) throw Refusal.of(unfinished.id, "Finish this date, or clear it.");
  const files = {};
  let bytes = 0;
  for (const upload of uploads[chosen.get("source")]) {
    if ((bytes += upload.size) > upload.maxMb * 1e6) {
      throw Refusal.of(upload.input.id, `The page takes up to ${upload.maxMb} MB in all.`);
    }
    files[upload.name] = await upload.payload();
  }
  return {
    ...context(),
    files,
    day: byId("day").value || null,
    days: valueOf(byId("days")),
    max_gap_min: valueOf(byId("max_gap_min")),
    horizon_min: valueOf(byId("horizon_min")),
    controllers: chosen.getAll("controller"),
    forecast: chosen.get("forecast"),
  };
}

async function run() {
  if (running) return;
  const { signal } = (running = new AbortController());
  clearErrors(form);
  showBusy(true, "Running…");
  try {
    const result = await job("run", await request(), signal, progressMeter());
    showBusy(false, "Done.");
    showResult(result);
  } catch (error) {
    showBusy(false, signal.aborted ? "Cancelled." : "Not run: see the message beside the field or below.");
    (signal.aborted ? byId("run") : showErrors(error, byId("run-error")))?.focus();
  }
  running = undefined;
}

function showBusy(busy, status) {
  byId("run").ariaDisabled = busy; // A disabled button would lose the keyboard's focus.
  byId("progress").hidden = byId("cancel").hidden = !busy;
  if (busy) byId("result").hidden = true;
  byId("progress").removeAttribute("value");
  byId("time-left").textContent = "";
  byId("status").textContent = status;
}

function progressMeter() {
  let began;
  return (share) => {
    began ??= performance.now();
    byId("progress").value = share;
    const seconds = ((performance.now() - began) / 1000) * (1 / share - 1);
    if (share > 0.02) byId("time-left").textContent = `About ${Math.ceil(seconds)} s left.`;
  };
}

function showResult({ html, files }) {
  for (const link of byId("downloads").children) URL.revokeObjectURL(link.href);
  const links = Object.entries(files).map(([name, text]) =>
    Object.assign(document.createElement("a"), {
      href: URL.createObjectURL(new Blob([text], { type: "application/octet-stream" })),
      download: name,
      textContent: name === "report.html" ? "Download the report" : name,
    }),
  );
  byId("downloads").replaceChildren(...links);
  byId("result").hidden = false;
  showReport(byId("report"), html);
  byId("result-title").focus({ preventScroll: true });
  byId("result").scrollIntoView();
}

byId("unlock").addEventListener("submit", (event) => {
  event.preventDefault();
  setKey(byId("key").value);
  start();
});
form.addEventListener("submit", (event) => {
  event.preventDefault();
  run();
});
form.addEventListener("change", showSource);
byId("solar").addEventListener("change", () => uploads.separate[0].read());
byId("cancel").addEventListener("click", () => running?.abort());
start();
