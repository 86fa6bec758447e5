// One price: a figure, rates by the time of day, a file, or a column of the data.

import { Refusal } from "./api.js";
import { addField, addGroup, AUTOMATIC, element, setOptions, valueOf } from "./fields.js";
import { Upload } from "./upload.js";

const MODES = [
  ["flat", "The same at all times"],
  ["rates", "By the time of day"],
  ["file", "From a file"],
  ["column", "From a column of my data"],
];
const HALF_HOURS = Array.from({ length: 48 }, (_, half) => [
  String(half / 2),
  `${String(Math.floor(half / 2)).padStart(2, "0")}:${half % 2 ? "30" : "00"}`,
]);

export class Price {
  constructor(parent, offer, { role, title, context }) {
    Object.assign(this, { role, offer, name: `prices.${role}` });
    const { name } = this;
    const label = offer.labels[name];
    const box = addGroup(parent, title, name);
    box.className = "";
    this.mode = addField(box, { name: `${name}.mode`, label, options: MODES });
    this.parts = Object.fromEntries(MODES.map(([mode]) => [mode, box.appendChild(element("div"))]));
    const { flat, rates, file, column } = this.parts;
    this.flat = addField(flat, { name: `${name}.per_kwh`, label: `${label} per kWh` });
    this.rows = element("div");
    this.adder = element("button", { type: "button", className: "quiet" }, "Add a rate");
    this.adder.addEventListener("click", () => this.addRate());
    const hint = "Each rate holds until the next one begins, and the last one past midnight.";
    rates.append(element("small", {}, hint), this.rows, this.adder);
    this.weekend = addField(rates, {
      name: `${name}.weekend_per_kwh`,
      label: "Price per kWh at weekends",
      hint: "Empty: the same rates on every day",
    });
    this.upload = new Upload(file, offer, { role, kind: "price", context, onRead() {} });
    const list = (key, options) => {
      const name = `columns.${role}.${key}`;
      return addField(column, { name, label: offer.labels[name], options });
    };
    this.column = list("column", [AUTOMATIC]);
    this.unit = list("unit", [AUTOMATIC, ...offer.units.price]);
    for (const type of ["input", "change"]) box.addEventListener(type, () => (this.edited = true));
    this.mode.addEventListener("change", () => {
      if (this.mode.value === "rates" && !this.rows.children.length) {
        this.setRates([7, 22].map((from_hour) => ({ from_hour, per_kwh: this.flat.value })));
      }
      this.showMode();
    });
  }

  /** Fill in a site's example, unless the user has put in their own. */
  suggest({ per_kwh, rates = [] }) {
    if (this.edited) return;
    this.mode.value = rates.length ? "rates" : "flat";
    this.flat.value = per_kwh ?? "";
    this.setRates(rates);
    this.showMode();
  }

  showMode() {
    for (const [mode, part] of Object.entries(this.parts)) part.hidden = mode !== this.mode.value;
  }

  /** Offer the columns of these uploads. One that has this price's own name is taken. */
  offerColumns(uploads) {
    const columns = uploads.flatMap(({ role, file, choices }) =>
      choices.columns.map((column) => [JSON.stringify([role, column]), `${column} (${file?.name})`]),
    );
    setOptions(this.column, [["", columns.length ? "Choose a column" : "Upload your data first"], ...columns]);
    const own = columns.find(([value]) => JSON.parse(value)[1] === this.role);
    if (!own || this.edited) return;
    this.edited = true;
    this.mode.value = "column";
    [this.column.value] = own;
    this.showMode();
  }

  get rates() {
    return [...this.rows.children].map((row) => ({
      from_hour: Number(row.querySelector("select").value),
      per_kwh: valueOf(row.querySelector("input")),
    }));
  }

  setRates(rates) {
    this.rows.replaceChildren();
    rates.forEach(({ from_hour, per_kwh }, place) => {
      const row = element("div", { className: "rate", role: "group", ariaLabel: `Rate ${place + 1}` });
      const name = `${this.name}.rates[${place}]`;
      addField(row, { name: `${name}.from_hour`, label: "From", options: HALF_HOURS }).value = from_hour;
      addField(row, { name: `${name}.per_kwh`, label: "Price per kWh", value: per_kwh });
      const remove = element("button", { type: "button", className: "quiet" }, "Remove");
      Object.assign(remove, { ariaLabel: `Remove rate ${place + 1}`, disabled: rates.length === 1 });
      remove.addEventListener("click", () => {
        this.changeRates(this.rates.filter((_, each) => each !== place));
        this.adder.focus();
      });
      row.append(remove);
      this.rows.append(row);
    });
    this.adder.hidden = rates.length >= this.offer.max_rates;
  }

  changeRates(rates) {
    this.setRates(rates);
    this.rows.dispatchEvent(new Event("change", { bubbles: true }));
  }

  addRate() {
    const { rates } = this;
    this.changeRates([...rates, { from_hour: (rates.at(-1).from_hour + 1) % 24 }]);
    this.rows.lastChild.querySelector("select").focus();
  }

  /** The upload that a request needs for it, if any. */
  get uploads() {
    return this.mode.value === "file" ? [this.upload] : [];
  }

  /** Its part of a request, but for the upload. */
  payload() {
    const { role } = this;
    const mode = this.mode.value;
    if (mode === "flat") return { prices: { [role]: { per_kwh: valueOf(this.flat) } } };
    if (mode === "rates") {
      return { prices: { [role]: { rates: this.rates, weekend_per_kwh: valueOf(this.weekend) } } };
    }
    if (mode === "file") return {};
    if (!this.column.value) throw Refusal.of(this.column.id, "Choose a column.");
    const [of, column] = JSON.parse(this.column.value);
    return { columns: { [role]: { of, column, unit: this.unit.value || null } } };
  }
}
