// A day's curves, and the energy of the days around it.

import { byId, dateText, html, line, number, percent, quantities, show, svg, tone } from "./dom.js";

const CLEAR_SKY = { name: "clear_sky_ghi", label: "Clear sky", tone: "clear" };
const MARGIN = { left: 36, right: 10, top: 22, bottom: 22 };
const COMPLETE = 0.95;
const toggled = new Set();

const isDrawn = (quantity) => Boolean(quantity.plane) === toggled.has(quantity.name);
const isPartial = (day, name) => (day.coverage[name] ?? 1) < COMPLETE;

// `pointer` is the x of the mouse or finger over the chart, or null.
export function drawDay(state, day, pointer, redraw) {
  const series = [...quantities(state), CLEAR_SKY];
  const { clientWidth: width, clientHeight: height } = byId("chart");
  const axes = axesFor(day, series.filter(isDrawn), width, height);
  const step = pointer == null ? null : axes.stepAt(pointer);
  const measured = series.some((q) => q !== CLEAR_SKY && day.curves[q.name].some((v) => v != null));
  const curves = [CLEAR_SKY, ...series.slice(1, -1).filter((q) => q.tone !== "reference"), series[0],
    ...series.filter((q) => q.tone === "reference")];
  show("chart", svg("svg", { width, height, role: "img", "aria-label": "Irradiance through the day" },
    grid(day, axes, state.zone, width),
    curves.filter(isDrawn).flatMap((quantity) => curve(day, quantity, axes)),
    isDrawn(series[0]) && day.date === state.today && forecast(state, day, axes),
    step != null && cursor(day, step, axes),
    !measured && svg("text", { class: "empty", x: width / 2, y: height / 2 }, "No values on this day")));
  show("legend", series.map((quantity) =>
    html("button", {
      type: "button", "aria-pressed": isDrawn(quantity), style: tone(quantity),
      onclick: () => redraw(toggled.delete(quantity.name) || toggled.add(quantity.name)),
    }, html("b", {}, quantity.label), html("span", {}, legendText(day, quantity.name, step)))));
}

function legendText(day, name, step) {
  if (step != null) return `${number(day.curves[name][step])} W/m²`;
  const energy = name === CLEAR_SKY.name ? day.clear_sky_ghi_kwh_m2 : day.kwh_m2[name];
  return `${energy != null && isPartial(day, name) ? "≥ " : ""}${number(energy, 2)} kWh/m²`;
}

// From an hour before sunrise to an hour after sunset, in hours since the day began.
function axesFor(day, series, width, height) {
  const clear = day.curves.clear_sky_ghi;
  const perHour = 3600 / day.step_s;
  const [rise, set] = [clear.findIndex((v) => v > 0), clear.findLastIndex((v) => v > 0)];
  const first = rise < 0 ? 0 : Math.max(Math.floor(rise / perHour - 0.5), 0);
  const last = Math.min(rise < 0 ? 25 : Math.ceil(set / perHour + 0.5), Math.round(clear.length / perHour));
  const peak = Math.max(50, ...series.map((q) => Math.max(...day.curves[q.name])));
  const tick = [10, 25, 50, 100, 200, 250, 500].find((size) => peak / size <= 6) ?? peak / 5;
  const top = Math.ceil(peak / tick) * tick;
  const across = width - MARGIN.left - MARGIN.right;
  const x = (hours) => MARGIN.left + (across * (hours - first)) / (last - first);
  const y = (value) => MARGIN.top + (height - MARGIN.top - MARGIN.bottom) * (1 - Math.min(value / top, 1));
  const hoursAt = (px) => first + (last - first) * Math.min(Math.max((px - MARGIN.left) / across, 0), 0.999);
  return { first, last, tick, top, perHour, x, y, stepAt: (px) => Math.floor(hoursAt(px) * perHour) };
}

function grid(day, { first, last, tick, top, x, y }, zone, width) {
  const marks = [
    svg("text", { x: 0, y: 10 }, "W/m²"),
    svg("text", { x: x(last), y: 10, "text-anchor": "end" }, `Hours in ${zone}`),
  ];
  for (let value = 0; value <= top; value += tick) {
    marks.push(svg("path", { class: "grid", d: line([[x(first), y(value)], [x(last), y(value)]]) }),
      svg("text", { x: x(first) - 6, y: y(value) + 4, "text-anchor": "end" }, number(value)));
  }
  const every = Math.ceil((36 * (last - first)) / width);
  for (let hour = Math.ceil(first / every) * every; hour <= last; hour += every) {
    marks.push(svg("text", { x: x(hour), y: y(0) + 17, "text-anchor": "middle" }, day.hours[hour]));
  }
  return marks;
}

// A gap in the data is a gap in the line.
function curve(day, quantity, { first, last, perHour, x, y }) {
  const runs = [[]];
  day.curves[quantity.name].forEach((value, step) => {
    const hours = (step + 0.5) / perHour;
    if (value != null && hours >= first && hours <= last) runs.at(-1).push([x(hours), y(value)]);
    else if (runs.at(-1).length) runs.push([]);
  });
  const pieces = runs.filter((run) => run.length);
  const grounded = (run) => line([[run[0][0], y(0)], ...run, [run.at(-1)[0], y(0)]]);
  return [
    quantity.name === "ghi" && svg("path", { class: "area", d: pieces.map(grounded).join("") }),
    svg("path", {
      class: "curve", "data-name": quantity.name, style: tone(quantity),
      d: pieces.map((run) => `${line(run)}h0`).join(""),
    }),
  ];
}

function forecast({ reading, horizons_min: horizons }, day, { x, y }) {
  if (reading?.ghi == null) return null;
  const issued = (new Date(reading.time) - new Date(day.start)) / 3.6e6;
  const points = (bound) => [[x(issued), y(reading.ghi)], ...horizons
    .map((minutes) => [minutes, reading[`ghi_forecast_${minutes}min${bound}`]])
    .filter(([, value]) => value != null)
    .map(([minutes, value]) => [x(issued + minutes / 60), y(value)])];
  return [
    svg("path", { class: "band", d: line([...points("_low"), ...points("_high").reverse()]) }),
    svg("path", { class: "forecast", d: line(points("")) }),
  ];
}

function cursor(day, step, { perHour, top, x, y }) {
  const minutes = Math.floor((step * day.step_s) / 60);
  const time = `${day.hours[Math.floor(minutes / 60)]}:${String(minutes % 60).padStart(2, "0")}`;
  const place = x((step + 0.5) / perHour);
  return [
    svg("path", { class: "cursor", d: line([[place, y(0)], [place, y(top)]]) }),
    svg("text", { x: place, y: y(top) - 3, "text-anchor": "middle" }, time),
  ];
}

export function drawEnergy(days, chosen, choose) {
  // The pyranometer stands in until the camera has a calibration.
  const source = (day) => (day.kwh_m2.ghi == null ? "reference_ghi" : "ghi");
  const energy = (day) => day.kwh_m2[source(day)];
  const stoodIn = (day) => source(day) !== "ghi" && energy(day) != null;
  const partial = (day) => energy(day) != null && isPartial(day, source(day));
  const top = Math.max(0.1, ...days.flatMap((day) => [day.clear_sky_ghi_kwh_m2, energy(day)]));
  const bar = (kind, value) => html("i", { class: kind, style: { height: `${(100 * value) / top}%` } });
  show("bars", days.map((day) =>
    html("button", {
      type: "button", "aria-pressed": day.date === chosen, "data-date": day.date,
      title: `${day.date}: ${percent(day.coverage[source(day)])} of the daylight measured`,
      onclick: () => choose(day.date),
    },
    html("span", {}, number(energy(day), 1), stoodIn(day) && "*"),
    html("span", { class: "well" }, bar("", day.clear_sky_ghi_kwh_m2),
      bar(partial(day) ? "partial" : "measured", energy(day))),
    html("span", { class: "muted" }, dateText(day.date, { day: "numeric", month: "short" })))));
  show("energy-note", days.some(partial) && "Hatched days have gaps, which count as nothing. ",
    days.some(stoodIn) && "* From the pyranometer.");
}
