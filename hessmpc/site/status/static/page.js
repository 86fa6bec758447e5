// Shows the site's status, and sends the override.

import { chart, clock, element } from "./chart.js";

const REFRESH_MS = 3000, PATIENCE_MS = 10e3, STUCK_S = 60, DAY_ROW_MS = 300e3;
const MODES = { control: "In control", dry_run: "Dry run", released: "Released" };
const PRICES = [
  { key: "import_price", name: "Import", colour: "price" },
  { key: "export_price", name: "Export", colour: "load" },
];
const POWERS = [
  { key: "pv_kw", name: "PV", colour: "pv" },
  { key: "load_kw", name: "Load", colour: "load" },
  { key: "grid_kw", name: "Import", colour: "grid" },
  { key: "battery_kw", name: "Discharge", colour: "battery" },
];
const CHARGE = [{ key: "battery_soc", colour: "battery" }];
const $ = (selector) => document.querySelector(selector);
let key = localStorage.getItem("key") ?? "", asked = 0, drawn = "";

const fixed = (value, digits) => (value == null ? "–" : (+value.toFixed(digits) + 0).toFixed(digits));
const kw = (value) => (value == null ? null : `${fixed(Math.abs(value), 1)} kW`);

function say(selector, text) {
  if ($(selector).textContent !== text) $(selector).textContent = text;
  $(selector).hidden = !text;
}

function figures(selector, pairs) {
  const known = pairs.filter(([, value]) => value != null);
  $(selector).replaceChildren(
    ...known.map(([name, value]) => element("div", element("dt", name), element("dd", value))),
  );
}

function show(status) {
  const { now, override, month, alarms } = status;
  $("main").hidden = false;
  say("#mode", `${MODES[status.mode]} · ${clock(status.time)}`);
  say("#sentence", status.sentence);
  figures("#now", [
    ["PV", kw(now.pv_kw)],
    ["Load", kw(now.load_kw)],
    [now.grid_kw < -0.05 ? "Export" : "Import", kw(now.grid_kw)],
    [now.battery_kw < -0.05 ? "Charging" : "Discharging", kw(now.battery_kw)],
    ["Battery", now.battery_soc == null ? null : `${fixed(100 * now.battery_soc, 0)} %`],
  ]);
  $("#alarms").hidden = !alarms.length;
  $("#alarms ul").replaceChildren(...alarms.map((text) => element("li", text)));
  $("#override").hidden = !status.has_battery;
  const idle = status.mode === "control" ? "" : " It acts only while the PMU is in control.";
  say("#standing", override
    ? `The battery is to ${override.battery} until ${clock(override.until)}, whatever the plan says.${idle}`
    : "The battery follows the plan.");
  for (const button of document.querySelectorAll(".orders button")) {
    button.setAttribute("aria-pressed", button.value === (override?.battery ?? "auto"));
  }
  const money = (value) => (value == null ? null : `${fixed(value, 2)} ${month.currency}`.trim());
  figures("#month", month ? [
    [`Peak (${month.peak_minutes} min)`, kw(month.peak_kw)],
    ["Bill", money(month.bill)],
    ["Saving", money(month.saving)],
  ] : []);
  say("#basis", !month ? "The first minute has not been counted yet."
    : `Measured over ${fixed(month.days, 1)} days of ${month.month}. ` + (month.saving == null
      ? "A saving needs a tariff."
      : "The saving is against the same hours without the battery, so energy that it has bought and still holds counts as a cost."));
  draw(status);
}

function draw({ plan, last_day: day, has_battery: hasBattery }) {
  const width = $("#plan").clientWidth, wanted = JSON.stringify([plan, day, width]);
  if (wanted === drawn) return;
  drawn = wanted;
  const flows = (rows, stepMs) => [
    chart("Power (kW)", rows, POWERS, stepMs, width),
    hasBattery ? chart("Battery (%)", rows, CHARGE, stepMs, width, 100) : "",
  ];
  const stepMs = plan.length > 2 ? Date.parse(plan[2].time) - Date.parse(plan[1].time) : 900e3;
  $("#plan").replaceChildren(...(plan.length
    ? [chart("Price of a kWh", plan, PRICES, stepMs, width), ...flows(plan, stepMs)]
    : ["There is no plan yet."]));
  $("#day").replaceChildren(...(day.length ? flows(day, DAY_ROW_MS) : ["The first five minutes are still being measured."]));
  const line = (tag, cells) => element("tr", ...cells.map((cell) => element(tag, cell)));
  $("#rows").replaceChildren(
    line("th", ["From", "Price", "Discharge (kW)", "Import (kW)", "Battery (%)"]),
    ...plan.map((row) => line("td", [
      clock(row.time), fixed(row.import_price, 3), fixed(row.battery_kw, 1), fixed(row.grid_kw, 1),
      fixed(row.battery_soc == null ? null : 100 * row.battery_soc, 0),
    ])),
  );
}

/** Both routes answer with the status. Gives what went wrong, or else "". */
async function call(path, options = {}) {
  const number = ++asked;
  // No header could carry other characters, so such a key is wrong.
  const headers = key && /^[ -~]*$/.test(key) ? { Authorization: `Bearer ${key}` } : {};
  let response, answer;
  try {
    response = await fetch(path, { ...options, headers, signal: AbortSignal.timeout(PATIENCE_MS) });
    answer = await response.json();
  } catch {
    return "The PMU does not answer.";
  }
  $("#unlock").hidden = response.status !== 401;
  if (response.status === 401) {
    $("main").hidden = true;
    return key ? "That key is wrong." : "";
  }
  if (!response.ok) return answer.detail;
  if (number === asked) show(answer); // An older answer must not undo a newer one.
  return path === "status" && answer.age_s > STUCK_S
    ? `The PMU's last step was ${fixed(answer.age_s, 0)} s ago.` : "";
}

async function refresh() {
  const trouble = await call("status");
  say("#trouble", trouble);
  $("main").classList.toggle("stale", Boolean(trouble));
}

$(".orders").addEventListener("click", async ({ target }) => {
  if (!target.value) return;
  const body = JSON.stringify({ battery: target.value, minutes: +$("#minutes").value });
  say("#refused", await call("override", { method: "POST", body }));
});
$("#unlock").addEventListener("submit", (event) => {
  event.preventDefault();
  key = $("#key").value.trim();
  if ($("#remember").checked) localStorage.setItem("key", key);
  else localStorage.removeItem("key");
  refresh();
});
const refreshIfSeen = () => !document.hidden && $("#unlock").hidden && refresh();
document.addEventListener("visibilitychange", refreshIfSeen);
setInterval(refreshIfSeen, REFRESH_MS);
refresh();
