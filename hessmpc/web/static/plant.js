// The plant's fields: a site's example, what is proposed for the data, and the user's own changes.

import { addField, addGroup, byId, element, suggest, valueOf } from "./fields.js";

const POSITION = /^plant\.(site\.|pv\.(tilt|azimuth|albedo))/;
const NO_LIMIT = /^plant\.grid\.max_(im|ex)port_kw$/;

export class PlantForm {
  constructor(offer) {
    this.offer = offer;
    this.inputs = [];
    const position = addGroup(byId("position-home"), "Position of the array", "position");
    for (const { name, title, fields } of offer.plant) {
      let group;
      for (const field of fields.filter(({ name }) => name !== "plant.site.timezone")) {
        let place = POSITION.test(field.name) && position;
        if (offer.main_plant.includes(field.name)) place = byId("main-plant");
        place ||= group ??= addGroup(byId("more-plant"), title, name);
        this.inputs.push(addField(place, { ...field, label: offer.labels[field.name] }));
      }
    }
    position.prepend(...["latitude", "longitude"].map((key) => byId(`plant.site.${key}`).parentElement));
    byId("undo").addEventListener("click", () => {
      for (const input of this.own) delete input.dataset.edited;
      this.fill();
      this.inputs[0].dispatchEvent(new CustomEvent("change", { bubbles: true }));
      this.inputs[0].focus();
    });
  }

  /** The fields in which the user has overruled the example or the proposal. */
  get own() {
    return this.inputs.filter(({ id, dataset }) => dataset.edited && !POSITION.test(id));
  }

  /** Show a site's plant, with what is proposed for the data laid over it. */
  show(site, lead, { plant = {}, reasons = [] } = {}) {
    Object.assign(this, { site, proposed: flat(plant) });
    this.say(lead, reasons);
    this.fill();
  }

  say(lead, reasons = []) {
    byId("proposal-lead").textContent = lead;
    byId("reasons").replaceChildren(...reasons.map((text) => element("li", {}, text)));
  }

  fill() {
    for (const input of this.inputs) suggest(input, this.proposed[input.id] ?? this.site.values[input.id]);
    this.summarise();
  }

  /** Put in sizes as if the user had typed them. */
  take(plant) {
    for (const [name, value] of Object.entries(flat(plant))) {
      byId(name).value = value;
      byId(name).dataset.edited = true;
    }
    this.summarise();
  }

  summarise() {
    const value = (name) => valueOf(byId(`plant.${name}`));
    const [kwh, ramp] = [value("supercap.capacity_kwh"), value("grid.max_ramp_kw_per_min")];
    const limited = [value("grid.max_import_kw"), value("grid.max_export_kw")].some((kw) => kw !== null);
    byId("plant-summary").textContent = [
      limited ? "grid limits" : "no grid limits",
      kwh ? `supercapacitor of ${kwh} kWh` : "no supercapacitor",
      ...(ramp === null ? [] : [`ramp limit of ${ramp} kW/min`]),
    ].join(", ");
    byId("ramp_violation_cost").parentElement.hidden = ramp === null;
    for (const way of ["charge", "discharge"]) {
      const input = byId(`plant.supercap.max_${way}_kw`);
      input.placeholder = this.site.values[input.id] === null ? "Suits its size" : "";
    }
    byId("undo").hidden = !this.own.length;
  }

  /** What differs from the site's plant, as a request has it; with `only`, of such fields alone. */
  changes(only = /./) {
    const plant = {};
    for (const input of this.inputs.filter(({ id }) => only.test(id))) {
      const [, table, key] = input.id.split(".");
      const value = valueOf(input);
      if (value === this.site.values[input.id]) continue;
      (plant[table] ??= {})[key] = value ?? (NO_LIMIT.test(input.id) ? this.offer.no_limit_kw : null);
    }
    return plant;
  }
}

function flat(plant) {
  return Object.fromEntries(
    Object.entries(plant).flatMap(([table, keys]) =>
      Object.entries(keys).map(([key, value]) => [`plant.${table}.${key}`, value]),
    ),
  );
}
