// The station itself: its instruments, health, calibration, log and monthly totals.

import { byId, dateText, html, muted, number, percent, pill, prose, quantities, show, table, words } from "./dom.js";

const PART_NAMES = {
  mqtt: "MQTT", scada: "Modbus server", web: "Dashboard", store: "Database", retention: "Disk space",
  loop: "Capture loop", archive: "Frame archive", agreement: "Agreement of instruments",
};
const MEASURES = { ghi: "GHI", dni: "DNI", dhi: "DHI", gti: "GTI" };
const EVENTS = {
  cleaning: "Cleaning", swap: "Replacement", recalibration: "Recalibration", invalid: "Invalid period",
};
const NO_REPORT = "The station has not reported lately.";

export function drawStation(state) {
  drawInstruments(state);
  drawHealth(state);
  byId("calibration").hidden = !state.has_camera && !state.health?.parts.calibration?.id;
  drawCalibration(state.health?.parts.calibration);
  drawLog(state.log);
}

function drawInstruments({ sensors, reading, has_camera: hasCamera, has_own_pyranometer: hasPyranometer }) {
  const lost = (ratio) => (ratio == null ? "not known" : `${number(100 * Math.max(1 - ratio, 0), 1)} %`);
  const verdict = (name) => {
    if (!reading) return "–";
    if (reading.flags.includes(`${name}_fault`)) return "missing";
    return reading.flags.includes(`${name}_suspect`) ? "suspect" : "in use";
  };
  const rows = sensors.map(({ name, measures, unit }) => {
    const value = (part = "") => reading?.[`sensor_${name}${part}`];
    return [name, MEASURES[measures] ?? words(measures), `${number(value(), 1)} ${unit}`,
      value("_quality") ?? "–", measures === "temperature" ? "–" : lost(value("_soiling_ratio"))];
  });
  if (hasPyranometer) {
    rows.unshift(["Pyranometer", "GHI", `${number(reading?.reference_ghi, 1)} W/m²`,
      verdict("reference"), lost(reading?.reference_soiling_ratio)]);
  }
  if (hasCamera) {
    const state = reading?.flags.includes("night") ? "resting" : verdict("camera");
    rows.unshift(["Camera", "The sky", "–", state, lost(reading?.camera_soiling_ratio)]);
  }
  byId("mast").hidden = !rows.length;
  show("sensors", table(["Name", "Measures", "Value", "Quality", "Light lost to dirt"], rows));
}

function drawHealth({ health }) {
  const parts = Object.entries(health?.parts ?? {});
  const title = (name) => PART_NAMES[name] ?? words(name);
  const failing = parts.filter(([, part]) => !part.ok);
  if (!health) pill("verdict", "");
  else if (failing.length) pill("verdict", `Check: ${failing.map(([name]) => title(name)).join(", ")}`, "bad");
  else pill("verdict", "All parts well", "good");
  const items = [...failing, ...parts.filter(([, part]) => part.ok)].map(([name, part]) =>
    html("li", { class: part.ok ? "good" : "bad" },
      html("b", {}, title(name), !part.ok && (name === "clock" ? ": warning" : ": fault")), muted(part.detail)));
  show("parts", items.length ? items : html("li", { class: "muted" }, NO_REPORT));
}

function drawCalibration(part) {
  if (!part) return show("calibration-state", muted(NO_REPORT));
  const errors = part.expected_errors ?? [];
  const skies = [...new Set(errors.map((error) => error.sky))];
  const ofSky = (sky) => errors.filter((error) => error.sky === sky);
  const cell = (quantity, sky) => {
    const error = ofSky(sky).find((each) => each.quantity === quantity);
    return error ? `±\xa0${error.bound}${error.is_checked ? "" : "*"}` : "not given";
  };
  const unseen = skies.filter((sky) => !ofSky(sky).some((error) => error.is_checked));
  const waiting = [...(part.missing ?? []), ...unseen.map((sky) => `no check under ${sky} yet`)];
  if (errors.some((error) => error.quantity !== "ghi" && error.sky === skies[0] && !error.is_checked)) {
    waiting.push("no check of DNI and DHI in sunshine yet: shade the pyranometer with `skyimagerd shade`");
  }
  show("calibration-state",
    html("p", {}, html("b", {}, part.id ? "The camera is calibrated." : "The camera is not calibrated.")),
    (!part.id || !part.ok) && muted(part.detail),
    errors.length && [
      muted("Around noon today, 95 % of the camera's own errors should be within these limits, in W/m². " +
        "A working pyranometer makes the station's GHI better than this."),
      table(["", ...skies.map(words)],
        ["ghi", "dni", "dhi"].map((name) => [MEASURES[name], ...skies.map((sky) => cell(name, sky))])),
      errors.some((error) => !error.is_checked) &&
        muted("* An estimate. No reference instrument has checked it under this sky."),
    ],
    part.checked_on && muted(`It was checked on ${part.checked_on}.`),
    waiting.length && html("p", {}, html("b", {}, "What it still waits for")),
    waiting.length && html("ul", { class: "muted" }, waiting.map((text) => html("li", {}, prose(words(text))))));
}

function drawLog(entries) {
  const instrument = (name) => name.replace(/^sensor_/, "");
  const items = entries.map(({ time, end, kind, instruments, who, why }) =>
    html("li", {},
      html("b", {}, `${EVENTS[kind]}: ${instruments.map(instrument).join(", ") || "all instruments"}`),
      html("p", { class: "muted" }, `${time}${end ? ` to ${end}` : ""}, by ${who}${why && `. ${why}`}`)));
  show("entries", items.length ? items : html("li", { class: "muted" }, "Nothing has been recorded yet."));
}

// `totals` is undefined while it loads, false if that failed, and null for a month without data.
export function drawMonth(state, month, totals) {
  const next = new Date(Date.parse(`${month}-01`) + 32 * 864e5).toISOString().slice(0, 7);
  const day = (date) => dateText(date, { day: "numeric", month: "long" });
  const rows = totals && quantities(state).filter(({ name }) => name in totals.kwh_m2).map(({ name, label }) =>
    [label, number(totals.kwh_m2[name], 1), percent(totals.availability[name])]);
  const excuse = totals === undefined ? "Adding up the month…" : totals === null
    ? "There are no readings of this month." : "The month cannot be read at present.";
  show("report-title", `Report for ${dateText(`${month}-01`, { month: "long", year: "numeric" })}`);
  show("month",
    totals ? [muted(`From ${day(totals.first)} to ${day(totals.last)}, with gaps filled in.`),
      table(["", "kWh/m²", "Daylight with good data"], rows),
      Object.values(totals.kwh_m2).includes(null) && muted("A dash means that too little was measured to give a sum."),
    ] : muted(excuse),
    muted(`For the full report, run \`skyimagerd report --start ${month} --end ${next} -o report.html\`.`));
}
