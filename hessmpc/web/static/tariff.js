// A tariff's file in place of typed prices, and the file of spot prices if the tariff follows them.

import { job } from "./api.js";
import { addField, byId, clearErrors, showErrors, showRemarks } from "./fields.js";
import { contentOf, Upload } from "./upload.js";

export class Tariff {
  /** `onRead` is called when it is known which prices the tariff follows. */
  constructor(offer, { context, onRead }) {
    Object.assign(this, { offer, onRead, series: [] });
    const hint = "A TOML file, or JSON from the US Utility Rate Database";
    this.input = addField(byId("tariff-file"), { name: "tariff", label: offer.labels.tariff, hint, type: "file" });
    this.input.addEventListener("change", () => (this.reading = this.read()));
    this.spot = new Upload(byId("spot-file"), offer, {
      role: "spot_price",
      hint: "This tariff follows the market's prices",
      kind: "price",
      context,
      onRead() {},
    });
  }

  get chosen() {
    return byId("setup").elements.pricing.value === "tariff";
  }

  /** Whether a request needs the price of this name. */
  needs(role) {
    return this.chosen ? this.series.includes(role) : role !== "spot_price";
  }

  get uploads() {
    return this.needs("spot_price") ? [this.spot] : [];
  }

  async payload() {
    if (!this.chosen) return {};
    const content = await contentOf(this.input, this.offer);
    return { tariff: { name: this.input.files[0].name, content } };
  }

  async read() {
    this.pending?.abort();
    const { signal } = (this.pending = new AbortController());
    const place = byId("tariff-summary");
    clearErrors(byId("tariff-file"));
    showRemarks(place, ["Reading…"]);
    try {
      const { summary, warnings, series } = await job("read", await this.payload(), signal);
      signal.throwIfAborted();
      this.series = series;
      showRemarks(place, summary, warnings);
    } catch (error) {
      if (signal.aborted) return;
      this.series = [];
      showRemarks(place);
      showErrors(error, byId("tariff-error"));
    }
    this.onRead();
  }
}
