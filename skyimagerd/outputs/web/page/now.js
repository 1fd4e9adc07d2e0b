// The present: values, flags, nowcast, sensors, health and calibration.

import { ago, byId, html, number, percent, pill, quantities, show, tone, words } from "./dom.js";

const PART_NAMES = { mqtt: "MQTT", scada: "Modbus server", web: "Dashboard" };
const QUALITIES = {
  good: ["Quality: good", "good"],
  suspect: ["Quality: suspect", "warning"],
  missing: ["No GHI", "warning"],
};
const HARMLESS_FLAGS = ["night", "low_sun"];

const row = (tag, cells) => html("tr", {}, cells.map((cell) => html(tag, {}, cell)));

export function drawNow(state) {
  drawHeader(state);
  drawTiles(state);
  drawNowcast(state);
  drawSensors(state);
  drawHealth(state);
  drawCalibration(state.health?.parts.calibration);
}

function drawHeader({ station, reading, age_s: age, ...state }) {
  const name = station.name ?? station.id;
  const degrees = (value, plus, minus) => `${number(Math.abs(value), 3)}° ${value < 0 ? minus : plus}`;
  const place = `${degrees(station.latitude, "N", "S")}, ${degrees(station.longitude, "E", "W")}`;
  const time = state.offline ? "" : ` · ${state.clock} ${state.zone}`;
  document.title = `${name} · skyimagerd`;
  show("name", name);
  show("place", `${place}, ${number(station.altitude)} m${time}`);
  show("version", `skyimagerd ${state.version}`);
  if (state.offline) pill("freshness", "No contact with the station", "bad");
  else if (reading) pill("freshness", `Live · ${ago(age)}`, "good");
  else if (age != null) pill("freshness", `Stale · last reading ${ago(age)}`, "bad");
  else pill("freshness", "No reading yet", "warning");
  pill("quality", ...(QUALITIES[reading?.quality] ?? [""]));
  show("flags", (reading?.flags ?? []).map((flag) =>
    html("li", { class: HARMLESS_FLAGS.includes(flag) ? "" : "warning" },
      state.flag_meanings[flag] ?? words(flag))));
}

function drawTiles(state) {
  const reading = state.reading ?? {};
  show("tiles", quantities(state).map((quantity) => {
    const { name, label, meaning } = quantity;
    const [value, uncertainty] = [reading[name], reading[`${name}_uncertainty`]];
    const parts = ["beam", "sky", "ground"].filter((part) => reading[`${name}_${part}`] != null);
    const note = meaning ?? parts.map((part) => `${part}\xa0${number(reading[`${name}_${part}`])}`).join(", ");
    return html("div", { class: value == null ? "tile unknown" : "tile", id: `tile-${name}`, style: tone(quantity) },
      html("h2", {}, label),
      html("span", { class: "value" }, number(value)),
      html("span", { class: "unit" }, uncertainty == null ? "W/m²" : `± ${number(uncertainty)} W/m²`),
      html("p", { class: "muted" }, note || "In the plane"));
  }));
}

function drawNowcast({ reading, horizons_min: horizons, health }) {
  const coming = ["up", "down"].includes(reading?.ramp);
  const when = reading?.ramp_in_min ? ` in ${reading.ramp_in_min} min` : "";
  pill("ramp", coming ? `Ramp ${reading.ramp}${when}` : "", "warning");
  if (!horizons.some((minutes) => reading?.[`ghi_forecast_${minutes}min`] != null)) {
    return show("forecasts", html("p", { class: "muted" }, "There is no forecast at present."));
  }
  const rows = horizons.map((minutes) => {
    const value = (name, bound = "") => reading[`${name}_forecast_${minutes}min${bound}`];
    const [low, high] = [value("ghi", "_low"), value("ghi", "_high")];
    return row("td", [
      `${minutes} min`, number(value("ghi")), low == null ? "–" : `${number(low)}–${number(high)}`,
      number(value("dni")), percent(health?.parts.forecast?.skill?.[minutes]),
    ]);
  });
  show("forecasts",
    html("table", {}, row("th", ["In", "GHI", "80 % range", "DNI", "Skill"]), rows),
    html("p", { class: "muted" }, "W/m². Skill is over smart persistence."));
}

function drawSensors({ sensors, reading }) {
  byId("mast").hidden = !sensors.length;
  const rows = sensors.map(({ name, measures, unit }) => {
    const value = (part = "") => reading?.[`sensor_${name}${part}`];
    return row("td", [
      name, measures.length === 3 ? measures.toUpperCase() : words(measures),
      `${number(value(), 1)} ${unit}`, value("_quality") ?? "–", number(value("_soiling_ratio"), 3),
    ]);
  });
  show("sensors", html("table", {}, row("th", ["Name", "Measures", "Value", "Quality", "Soiling ratio"]), rows));
}

function drawHealth({ health }) {
  const parts = Object.entries(health?.parts ?? {});
  const title = (name) => PART_NAMES[name] ?? words(name);
  const failing = parts.filter(([, part]) => !part.ok).map(([name]) => title(name));
  if (!health) pill("verdict", "");
  else if (failing.length) pill("verdict", `Check: ${failing.join(", ")}`, "bad");
  else pill("verdict", "All parts well", "good");
  const items = parts.map(([name, part]) =>
    html("li", { class: part.ok ? "good" : "bad" },
      html("b", {}, title(name), !part.ok && ": fault"), html("p", { class: "muted" }, part.detail)));
  show("parts", items.length ? items : html("li", { class: "muted" }, "There is no recent report."));
}

function drawCalibration(part) {
  if (!part) return show("calibration-state", html("p", { class: "muted" }, "There is no recent report."));
  const missing = part.missing ?? [];
  show("calibration-state",
    html("p", {}, html("b", {}, part.id ? "Calibrated" : "Not calibrated")),
    html("p", { class: "muted" }, part.detail),
    (part.accuracy ?? []).map((sentence) => html("p", { class: "accuracy" }, sentence)),
    part.last_refit && html("p", { class: "muted" }, part.last_refit),
    missing.length && html("p", {}, "Still waiting for:"),
    missing.length && html("ul", { class: "muted" }, missing.map((text) => html("li", {}, text))));
}
