// The six steps: build them, keep them in line with each other, and make requests of them.

import { job, Refusal } from "./api.js";
import {
  addChoice, addField, byId, clearErrors, element, isShown, showErrors, showRemarks, suggest, valueOf,
} from "./fields.js";
import { PlantForm } from "./plant.js";
import { Price } from "./price.js";
import { Stores } from "./stores.js";
import { Tariff } from "./tariff.js";
import { Task } from "./task.js";
import { Upload } from "./upload.js";

const SIZED = ["battery", "supercap", "pv", "generator"];
const DEFAULT_CONTROLLER = "stochastic";
const SHAPES_PV = /^plant\.(site|pv)\./;
const [setup, sizing] = [byId("setup"), byId("sizing")];
let offer, plant, uploads, prices, stores, tariff, tasks;
let fitting; // Ends when the plant that is proposed for the data stands in the form.
let stopFitting;

const source = () => setup.elements.source.value;
const site = () => offer.sites.find(({ name }) => name === setup.elements.site.value);
const controllers = () => new FormData(setup).getAll("controller");
const neededPrices = () => prices.filter(({ role }) => tariff.needs(role));
const priceUploads = () => [...neededPrices(), tariff].flatMap(({ uploads }) => uploads);

export function buildSteps(offered) {
  if (offer) return;
  offer = offered;
  offer.sites.forEach(({ name, title, about }, place) =>
    addChoice(byId("sites"), { type: "radio", name: "site", value: name, checked: !place }, title, about),
  );
  const names = [...new Set([DEFAULT_CONTROLLER, "rules", ...Object.keys(offer.controllers)])];
  for (const value of names) {
    const tick = { type: "checkbox", name: "controller", value, checked: value === names[0] };
    addChoice(byId("controllers"), tick, value, offer.controllers[value]);
  }
  const lists = { controllers: names, zones: [["", "As the files say"], ...offer.zones] };
  for (const place of document.querySelectorAll("[data-place]")) {
    for (const [name, field] of Object.entries(offer.places[place.dataset.place])) {
      addField(place, { ...field, name, options: lists[field.list] });
    }
  }
  const { timeZone } = Intl.DateTimeFormat().resolvedOptions();
  if (timeZone !== "UTC" && offer.zones.includes(timeZone)) byId("timezone").value = timeZone;
  byId("search-limits").textContent = offer.sizing_limits;
  plant = new PlantForm(offer);
  stores = new Stores(offer);
  addData();
  addTasks();
  for (const form of [setup, sizing]) {
    form.addEventListener("input", ({ target }) => (target.dataset.edited = true));
    form.addEventListener("change", onChange);
  }
  showSite();
}

function addData() {
  const upload = (role, hint) =>
    new Upload(byId(`${role}-file`), offer, { role, hint, kind: "power", context, onRead: refit });
  uploads = {
    pv: upload("pv", "From your inverter, or from PVGIS for PV that you plan. Leave it out for a site without PV"),
    load: upload("load", "All that the site uses. With PV in place, that is more than it imports"),
    data: upload("data", "CSV, Excel or JSON"),
  };
  prices = [
    ["import_price", "What you pay for power from the grid"],
    ["export_price", "What you get for power that you feed in"],
  ].map(([role, title]) => new Price(byId("prices"), offer, { role, title, context }));
  tariff = new Tariff(offer, { context, onRead: showWhatApplies });
}

function addTasks() {
  const run = new Task("run", setup, { label: "Run", doing: "Running", title: "Result", request: runRequest });
  const size = new Task("size", sizing, {
    label: "Find the size",
    doing: "Trying sizes",
    title: "The best size",
    request: sizeRequest,
    actions({ plant: found }) {
      if (!Object.values(found).some(({ capacity_kwh, rated_kw }) => capacity_kwh || rated_kw)) return [];
      const take = element("button", { type: "button" }, "Put this size into the plant");
      take.addEventListener("click", () => {
        plant.take(found);
        run.markStale();
        byId("plant.battery.capacity_kwh").focus();
      });
      return [take];
    },
  });
  tasks = { run, size };
}

function onChange({ target, currentTarget }) {
  tasks.size.markStale();
  if (currentTarget === setup) tasks.run.markStale();
  showWhatApplies();
  const { id, name } = target;
  const irradiance = source() === "separate" && byId("irradiance").checked;
  if (name === "site") showSite();
  else if (name === "source" || id === "timezone") readAgain([...dataUploads(), ...priceUploads()]);
  else if (id === "irradiance" || (irradiance && SHAPES_PV.test(id))) readAgain([uploads.pv]);
  else if (id === "load_kw" || id === "max_gap_min") refit();
}

function readAgain(those) {
  for (const upload of those) upload.read();
  refit();
}

/** Fill in all that the kind of site suggests. */
function showSite() {
  const { values, prices: examples } = site();
  const named = new Set(offer.sites.flatMap((each) => Object.keys(each.values)));
  for (const name of named) if (!name.startsWith("plant.") && byId(name)) suggest(byId(name), values[name]);
  if (!sizing.querySelector("[name='search.goal'][data-edited]")) {
    sizing.elements["search.goal"].value = values["search.goal"];
  }
  for (const price of prices) price.suggest(examples[price.role]);
  plant.show(site(), "");
  showWhatApplies();
  refit();
}

function showWhatApplies() {
  const goal = sizing.elements["search.goal"].value;
  const irradiance = source() === "separate" && byId("irradiance").checked;
  const shown = {
    "own-data": source() !== "example",
    separate: source() === "separate",
    "data-file": source() === "site",
    steady: !uploads.load.file,
    car: byId("has-car").checked,
    tank: byId("has-tank").checked,
    appliance: byId("has-appliance").checked,
    pump: byId("has-pump").checked,
    outage: byId("has-outage").checked,
    shedding:
      byId("has-outage").checked ||
      valueOf(byId("plant.generator.rated_kw")) > 0 ||
      site().values.unserved_cost_per_kwh !== null,
    "own-tariff": tariff.chosen,
    "spot-file": tariff.needs("spot_price"),
    "prices-hint": !tariff.chosen,
    ...Object.fromEntries(prices.map(({ name, role }) => [name, tariff.needs(role)])),
    money: goal === "money",
    target: goal === "target",
    ...Object.fromEntries(SIZED.map((name) => [`${name}-costs`, byId(`size-${name}`).checked])),
  };
  for (const [id, applies] of Object.entries(shown)) byId(id).hidden = !applies;
  byId("peak_price_per_kw").parentElement.hidden = tariff.chosen;
  uploads.pv.setKind(irradiance ? "irradiance" : "power");
  const home = byId(irradiance ? "position-here" : "position-home");
  if (byId("position").parentElement !== home) home.append(byId("position"));
  const [day, days] = [byId("day").value, byId("days").value.trim()];
  const period = [days && `${days} in a row`, day && `from ${day}`].filter(Boolean).join(" ");
  byId("days-summary").textContent = period || "chosen for you";
  byId("control-summary").textContent = controllers().join(", ") || "none";
  byId("search-summary").textContent = byId("search.controller").value;
  plant.summarise();
}

/** The uploads that the chosen source needs. A steady load needs none, and a site may have no PV. */
function dataUploads() {
  if (source() !== "separate") return source() === "site" ? [uploads.data] : [];
  const steady = !uploads.load.file && valueOf(byId("load_kw")) !== null;
  if (uploads.load.file && !uploads.pv.file) return [uploads.load];
  return steady ? [uploads.pv] : [uploads.pv, uploads.load];
}

/** What reading a file depends on. */
function context() {
  const irradiance = source() === "separate" && byId("irradiance").checked;
  const timezone = (source() !== "example" && byId("timezone").value) || null;
  return { starter: site().name, timezone, irradiance, plant: irradiance ? plant.changes(SHAPES_PV) : {} };
}

function refit() {
  stopFitting?.abort();
  fitting = fit((stopFitting = new AbortController()).signal);
}

/** Once the data are understood, ask which plant fits them. */
async function fit(signal) {
  const needed = dataUploads();
  const own = site().name === "server";
  const example = own ? "This is the server's own plant." : "This is an example plant.";
  clearErrors(byId("proposal"));
  showRemarks(byId("coverage"));
  if (needed.some(({ file }) => file)) plant.say("Looking at your data…");
  const understood = await Promise.all(needed.map((upload) => upload.understood));
  if (signal.aborted) return;
  for (const price of prices) price.offerColumns(needed);
  if (!needed.length || !understood.every(Boolean)) {
    const next = needed.length && !own ? "Once your data are read, one that fits them is proposed." : "Change it as you like.";
    return plant.show(site(), `${example} ${next}`);
  }
  try {
    const proposal = await job("propose", await withFiles({ ...context(), ...dataFields() }, needed), signal);
    signal.throwIfAborted();
    plant.show(site(), own ? example : "Proposed for your data. Change whatever you know better.", proposal);
    showRemarks(byId("coverage"), [proposal.coverage], proposal.remarks);
  } catch (error) {
    if (signal.aborted) return;
    plant.show(site(), `${example} None could be proposed, because of a fault in the data.`);
    showErrors(error, byId("proposal-error"));
  }
}

/** The fields under `root` that are shown and filled in, laid into `request` by their paths. */
function filledIn(root, request = {}) {
  for (const input of root.querySelectorAll("[data-place] :is(input, select)")) {
    if (input.validity.badInput) throw Refusal.of(input.id, "Finish this date, or clear it.");
    const value = input.type === "text" ? valueOf(input) : input.value || null;
    if (value === null || !isShown(input)) continue;
    const path = input.id.split(".");
    const key = path.pop();
    path.reduce((table, part) => (table[part] ??= {}), request)[key] = value;
  }
  return request;
}

const dataFields = () => filledIn(byId("own-data"));

async function withFiles(request, needed) {
  let bytes = 0;
  for (const upload of needed) {
    if ((bytes += upload.file?.size ?? 0) > offer.max_upload_mb * 1e6) {
      throw Refusal.of(upload.input.id, `The page takes up to ${offer.max_upload_mb} MB in all.`);
    }
    merge(request, await upload.payload());
  }
  return request;
}

function merge(request, tables) {
  for (const [name, table] of Object.entries(tables)) request[name] = { ...request[name], ...table };
}

async function runRequest() {
  for (let awaited; awaited !== fitting; ) await (awaited = fitting);
  await tariff.reading;
  const request = filledIn(setup, {
    ...context(),
    ...stores.payload(),
    ...(await tariff.payload()),
    plant: plant.changes(),
    controllers: controllers(),
    hold: byId("hold").checked,
  });
  for (const price of neededPrices()) merge(request, price.payload());
  return withFiles(request, [...dataUploads(), ...priceUploads()]);
}

async function sizeRequest() {
  const search = { goal: sizing.elements["search.goal"].value, costs: {} };
  // What is ticked is sent even with no figure, so that the server asks for its price.
  for (const name of SIZED) if (isShown(byId(`${name}-costs`))) search.costs[name] = {};
  return filledIn(sizing, { ...(await runRequest()), search });
}
