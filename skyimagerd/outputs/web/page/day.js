// A day's curves, and the energy of the days around it.

import { byId, dateText, html, line, number, percent, quantities, show, svg, tone } from "./dom.js";

const CLEAR_SKY = { name: "clear_sky_ghi", label: "Clear sky", tone: "clear" };
const MARGIN = { left: 36, right: 16, top: 22, bottom: 22 };
const COMPLETE = 0.95;
const ZOOM_HOURS = { back: 1.75, ahead: 0.3 };
const PIXELS_A_POINT = 3.5;
const ON_TOP = ["ghi", "reference_ghi"];
const toggled = new Set();
let drawn;

const isDrawn = (quantity) => Boolean(quantity.plane) === toggled.has(quantity.name);
const isPartial = (day, name) => (day.coverage[name] ?? 1) < COMPLETE;

const hoursInto = (day, time) => (new Date(time) - new Date(day.start)) / 3.6e6;

// Moves `view.cursor` for a key, a finger or the mouse. Returns whether the chart has to be redrawn.
export function moveCursor(view, event) {
  const { first, last, perHour, hoursAt } = drawn.axes;
  const within = (hours) => Math.min(Math.max(hours, first), last - 0.5 / perHour);
  if (event.type === "pointerleave") {
    // A finger leaves as soon as it lifts, and its values must stay to be read.
    if (event.pointerType === "mouse" && !event.target.matches(":focus-visible")) view.cursor = null;
  } else if (event.type.startsWith("pointer")) {
    view.cursor = hoursAt(event.clientX - byId("chart").getBoundingClientRect().left);
  } else if (event.type === "focus") {
    view.cursor ??= within(drawn.newestHours);
  } else {
    const from = view.cursor ?? drawn.newestHours;
    const to = {
      ArrowLeft: from - 1 / perHour, ArrowRight: from + 1 / perHour, PageUp: from - 1, PageDown: from + 1,
      Home: first, End: drawn.newestHours, Escape: null,
    }[event.key];
    if (to === undefined) return false;
    event.preventDefault();
    view.cursor = to === null ? null : within(to);
  }
  return true;
}

export function drawDay({ state, day: minutes, cursor: hours, zoom }, redraw) {
  const series = [...quantities(state), CLEAR_SKY];
  const { clientWidth: width, clientHeight: height } = byId("chart");
  const isToday = minutes.date === state.today;
  const zoomed = isToday && (zoom ?? hasJustBegun(state, minutes));
  byId("zoom").hidden = !isToday;
  byId("zoom").setAttribute("aria-pressed", zoomed);
  const [first, last] = zoomed ? recentHours(state, minutes) : daylightHours(minutes);
  const day = averaged(minutes, (3600 * (last - first) * PIXELS_A_POINT) / width);
  const axes = axesFor(day, series.filter(isDrawn), first, last, width, height);
  const step = hours == null ? null : Math.floor(hours * axes.perHour + 1e-6);
  const newest = day.curves.ghi.findLastIndex((ghi, index) => (ghi ?? day.curves.reference_ghi[index]) > 0);
  drawn = { axes, newestHours: newest < 0 ? (first + last) / 2 : (newest + 0.5) / axes.perHour };
  const measured = series.some((q) => q !== CLEAR_SKY && day.curves[q.name].some((v) => v != null));
  const curves = [...series].sort((a, b) => ON_TOP.indexOf(a.name) - ON_TOP.indexOf(b.name));
  show("chart", svg("svg", { width, height, "aria-hidden": true },
    grid(day, axes, state.zone, width),
    curves.filter(isDrawn).flatMap((quantity) => curve(day, quantity, axes)),
    isDrawn(series[0]) && isToday && forecast(state, day, axes),
    step != null && cursor(day, step, axes),
    !measured && svg("text", { class: "empty", x: width / 2, y: height - 45 }, "No values on this day")));
  show("readout", step == null ? "Point at the chart, tap it, or use the arrow keys for the values at a time." :
    `At ${clockText(day, step / axes.perHour)}: ${series.filter(isDrawn)
      .map((q) => `${q.label}\xa0${number(day.curves[q.name][step])}`).join(", ")} W/m²`);
  show("legend", series.map((quantity) =>
    html("button", {
      type: "button", "aria-pressed": isDrawn(quantity), style: tone(quantity),
      onclick: () => redraw(toggled.delete(quantity.name) || toggled.add(quantity.name)),
    }, html("b", {}, quantity.label), html("span", {}, legendText(day, quantity.name, step)))));
}

function legendText(day, name, step) {
  if (step != null) return `${number(day.curves[name][step])} W/m²`;
  const energy = name === CLEAR_SKY.name ? day.clear_sky_ghi_kwh_m2 : day.kwh_m2[name];
  const mark = day.filled_kwh_m2[name] == null ? "≥ " : "≈ ";
  return `${energy != null && isPartial(day, name) ? mark : ""}${number(energy, 2)} kWh/m²`;
}

function hasJustBegun(state, day) {
  const first = day.curves.ghi.findIndex((ghi, step) => (ghi ?? day.curves.reference_ghi[step]) != null);
  return first >= 0 && hoursInto(day, state.now) - (first * day.step_s) / 3600 < ZOOM_HOURS.back;
}

function recentHours(state, day) {
  const first = Math.max(hoursInto(day, state.now) - ZOOM_HOURS.back, 0);
  return [first, first + ZOOM_HOURS.back + ZOOM_HOURS.ahead];
}

// A little more than from sunrise to sunset; in the polar night, the whole day.
function daylightHours({ curves: { clear_sky_ghi: clear }, step_s: step }) {
  const [rise, set] = [clear.findIndex((v) => v > 0), clear.findLastIndex((v) => v > 0)];
  const length = Math.round((clear.length * step) / 3600);
  if (rise < 0) return [0, length];
  return [Math.max(Math.floor((rise * step) / 3600 - 0.5), 0), Math.min(Math.ceil((set * step) / 3600 + 0.5), length)];
}

// Under broken cloud, more points than there is room for would draw a block of ink.
function averaged(day, seconds) {
  const size = [1, 2, 5, 10, 15].find((steps) => steps * day.step_s >= seconds) ?? 20;
  const means = (values) => Array.from({ length: Math.ceil(values.length / size) }, (_, index) => {
    const known = values.slice(index * size, (index + 1) * size).filter((value) => value != null);
    return known.length ? known.reduce((sum, value) => sum + value) / known.length : null;
  });
  const curves = Object.entries(day.curves).map(([name, values]) => [name, means(values)]);
  return { ...day, step_s: size * day.step_s, curves: Object.fromEntries(curves) };
}

// Across in hours since the day began, and up in W/m².
function axesFor(day, series, first, last, width, height) {
  const perHour = 3600 / day.step_s;
  const peak = 1.05 * Math.max(50, ...series.map((q) => Math.max(...day.curves[q.name])));
  const tick = [10, 25, 50, 100, 200, 250, 500].find((size) => peak / size <= 6) ?? peak / 5;
  const top = Math.ceil(peak / tick) * tick;
  const across = width - MARGIN.left - MARGIN.right;
  const x = (hours) => MARGIN.left + (across * (hours - first)) / (last - first);
  const y = (value) => MARGIN.top + (height - MARGIN.top - MARGIN.bottom) * (1 - Math.min(value / top, 1));
  const hoursAt = (px) => first + (last - first) * Math.min(Math.max((px - MARGIN.left) / across, 0), 0.999);
  return { first, last, tick, top, perHour, x, y, hoursAt };
}

function grid(day, { first, last, tick, top, x, y }, zone, width) {
  const marks = [
    svg("text", { x: 0, y: 10 }, `W/m², ${+(day.step_s / 60).toFixed(1)}-minute means`),
    svg("text", { x: x(last), y: 10, "text-anchor": "end" }, zone),
  ];
  for (let value = 0; value <= top; value += tick) {
    marks.push(svg("path", { class: "grid", d: line([[x(first), y(value)], [x(last), y(value)]]) }),
      svg("text", { x: x(first) - 6, y: y(value) + 4, "text-anchor": "end" }, number(value)));
  }
  const every = [0.25, 0.5, 1, 2].find((hours) => (hours * width) / (last - first) >= 44) ?? 3;
  for (let hours = Math.ceil(first / every) * every; hours <= last; hours += every) {
    const label = every < 1 ? clockText(day, hours) : day.hours[hours];
    marks.push(svg("text", { x: x(hours), y: y(0) + 17, "text-anchor": "middle" }, label));
  }
  return marks;
}

function clockText(day, hours) {
  const minutes = Math.round(60 * hours);
  return `${day.hours[Math.floor(minutes / 60)]}:${String(minutes % 60).padStart(2, "0")}`;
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
  const issued = hoursInto(day, reading.time);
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
  const place = x((step + 0.5) / perHour);
  return [
    svg("path", { class: "cursor", d: line([[place, y(0)], [place, y(top)]]) }),
    svg("text", { x: place, y: y(top) - 3, "text-anchor": "middle" }, clockText(day, step / perHour)),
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
      title: `${dateText(day.date, { day: "numeric", month: "long" })}: ${percent(day.coverage[source(day)])} of the daylight measured`,
      onclick: () => choose(day.date),
    },
    html("span", {}, number(energy(day), 1), stoodIn(day) && "*"),
    html("span", { class: "well" }, bar("clear", day.clear_sky_ghi_kwh_m2),
      bar(partial(day) ? "partial" : "measured", energy(day))),
    html("span", { class: "muted" }, dateText(day.date, { day: "numeric", month: "short" })))));
  show("energy-note", days.some(partial) && "Hatched days have gaps or suspect readings. These are filled in once a quarter of the day is measured. ",
    days.some(stoodIn) && "* From the pyranometer.");
}
