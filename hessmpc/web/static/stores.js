// The car's weekly trips, and the part of a request that is no plain field of the car or the tank.

import { addField, byId, element, valueOf } from "./fields.js";

export class Stores {
  constructor(offer) {
    this.offer = offer;
    this.rows = byId("trips");
    this.adder = byId("add-trip");
    this.adder.addEventListener("click", () => {
      this.changeTrips([...this.trips, offer.later_trip]);
      this.rows.lastChild.querySelector("input").focus();
    });
    this.setTrips([{}]);
  }

  get trips() {
    return [...this.rows.children].map((row) =>
      Object.fromEntries(
        [...row.querySelectorAll("input")].map((input) => [
          input.id.split(".").pop(),
          input.type === "time" ? input.value : valueOf(input),
        ]),
      ),
    );
  }

  setTrips(trips) {
    this.rows.replaceChildren();
    trips.forEach((trip, place) => {
      const row = element("div", { className: "trip", role: "group", ariaLabel: `Trip ${place + 1}` });
      const fields = row.appendChild(element("div", { className: "fields" }));
      for (const [key, field] of Object.entries(this.offer.trip)) {
        const value = key in trip ? trip[key] : field.value;
        addField(fields, { ...field, name: `car.trips[${place}].${key}`, value });
      }
      const remove = element("button", { type: "button", className: "quiet" }, `Remove trip ${place + 1}`);
      remove.addEventListener("click", () => {
        this.changeTrips(this.trips.filter((_, each) => each !== place));
        this.adder.focus();
      });
      row.append(remove);
      this.rows.append(row);
    });
    this.adder.hidden = trips.length >= this.offer.max_trips;
  }

  changeTrips(trips) {
    this.setTrips(trips);
    this.rows.dispatchEvent(new Event("change", { bubbles: true }));
  }

  /** A device that is ticked is sent even with no figure, so that the server asks for them. */
  payload() {
    const car = { may_discharge: byId("may-discharge").checked, trips: this.trips };
    const devices = Object.entries({ car, tank: {}, appliance: {}, pump: {}, outage: {} });
    return Object.fromEntries(devices.filter(([name]) => byId(`has-${name}`).checked));
  }
}
