// The newest reading: its values, its flags and its forecasts.

import { ago, html, muted, number, percent, pill, prose, quantities, show, table, tone, words } from "./dom.js";

const QUALITIES = {
  good: ["Quality: good", "good"],
  suspect: ["Quality: suspect", "warning"],
  missing: ["No GHI", "warning"],
};
const HARMLESS_FLAGS = ["night", "low_sun"];

export function drawNow(state) {
  drawHeader(state);
  drawTiles(state);
  drawNowcast(state);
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
      prose(state.flag_meanings[flag] ?? words(flag)))));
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
  pill("ramp", coming ? `Sharp ${reading.ramp === "up" ? "rise" : "fall"}${when}` : "", "warning");
  if (!horizons.some((minutes) => reading?.[`ghi_forecast_${minutes}min`] != null)) {
    return show("forecasts", muted("There is no forecast at present."));
  }
  const rows = horizons.map((minutes) => {
    const value = (name, bound = "") => reading[`${name}_forecast_${minutes}min${bound}`];
    const [low, high] = [value("ghi", "_low"), value("ghi", "_high")];
    return [
      `${minutes} min`, number(value("ghi")), low == null ? "–" : `${number(low)}–${number(high)}`,
      number(value("dni")), percent(health?.parts.forecast?.skill?.[minutes]),
    ];
  });
  show("forecasts",
    table(["In", "GHI", "80 % range", "DNI", "Skill"], rows),
    muted("In W/m². Skill is how much smaller the errors have been than if the clouds were assumed to stay as they are."));
}
