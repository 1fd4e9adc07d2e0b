// Asks the daemon, and hands its answers to the parts of the page. All time is the daemon's.

import { drawDay, drawEnergy, moveCursor } from "./day.js";
import { byId, dateText, muted, pill, show } from "./dom.js";
import { drawNow } from "./now.js";
import { drawSky } from "./sky.js";
import { drawMonth, drawStation } from "./station.js";

const STATE_EVERY_MS = 2000;
const DAY_EVERY_MS = 5000;
const MONTH_EVERY_MS = 60000;
const PATIENCE_MS = 8000;
const SLOW_PATIENCE_MS = 120000;
// Presses that come closer together than this make one request.
const PRESS_PAUSE_MS = 200;
const EARLIEST = "1970-02-01";

const isDate = (text) => /^\d{4}-\d\d-\d\d$/.test(text) && !isNaN(Date.parse(text));
const named = new URLSearchParams(location.search).get("date");
// `date` is null for today. `cursor` is a time on the chart, in hours since the day began.
const view = { state: null, day: null, date: isDate(named) ? named : null, cursor: null, zoom: null, clouds: false };
const loading = { day: null, month: null };
let shownMonth = null;

async function ask(path, patience, signal) {
  // Built on the origin, because fetch refuses an address that holds a user name and password.
  const url = new URL(path, location.origin + location.pathname);
  const signals = [AbortSignal.timeout(patience), signal].filter(Boolean);
  const response = await fetch(url, { signal: AbortSignal.any(signals) });
  if (!response.ok) throw new Error(`${path}: ${response.status}`);
  return response.json();
}

// Runs `work(signal)` in place of whatever was loading under that name.
async function load(name, work) {
  loading[name]?.abort();
  const control = (loading[name] = new AbortController());
  try {
    await work(control.signal);
  } finally {
    if (loading[name] === control) loading[name] = null;
  }
}

const shifted = (date, days) => new Date(Date.parse(date) + days * 864e5).toISOString().slice(0, 10);
const chosenDate = () => view.date ?? view.state.today;

function drawState() {
  drawNow(view.state);
  drawStation(view.state);
  drawSky(view.state, view.clouds);
  drawChart();
}

function drawChart() {
  if (view.day) drawDay(view, drawChart);
}

// Without contact the present values are unknown, so they are taken off the page.
function loseContact() {
  if (!view.state) return pill("freshness", "No contact with the station", "bad");
  view.state = { ...view.state, offline: true, reading: null, health: null };
  drawState();
}

async function refreshState() {
  const state = await ask("page/state", PATIENCE_MS).catch(() => null);
  if (!state) return loseContact();
  view.state = state;
  drawState();
}

function clearDay(message) {
  view.day = null;
  byId("download").hidden = byId("zoom").hidden = true;
  byId("download").removeAttribute("href");
  for (const id of ["legend", "readout"]) show(id);
  show("chart", muted(message));
}

function drawDayHeading() {
  const [date, today] = [chosenDate(), view.state.today];
  const year = date.slice(0, 4) === today.slice(0, 4) ? undefined : "numeric";
  const long = dateText(date, { weekday: "long", day: "numeric", month: "long", year });
  show("day-title", date === today ? `Today, ${long}` : long);
  byId("date").max = today;
  // A date that is half typed has no value, and must not be overwritten.
  if (byId("date").value !== date && (byId("date").value || document.activeElement !== byId("date"))) {
    byId("date").value = date;
  }
  byId("later").setAttribute("aria-disabled", date >= today);
}

async function loadDay(signal) {
  const [date, today] = [chosenDate(), view.state.today];
  if (view.day?.date !== date && view.day) clearDay("Loading this day…");
  drawDayHeading();
  if (date > today) return clearDay("This day has not come yet.");
  if (date < EARLIEST) return clearDay("There are no readings from so long ago.");
  if (date.slice(0, 7) !== shownMonth) load("month", loadMonth);

  const day = await ask(`page/day?date=${date}`, SLOW_PATIENCE_MS, signal).catch(() => null);
  if (signal.aborted) return;
  if (!day) return view.day || clearDay("This day cannot be loaded at present.");
  view.day = day;
  Object.assign(byId("download"), {
    hidden: false,
    href: `api/readings.csv?start=${day.start}&end=${day.end}`,
    download: `${view.state.station.id}-${date}.csv`,
  });
  drawChart();

  const count = byId("bars").clientWidth < 640 ? 7 : 14;
  const pagesBack = Math.floor((Date.parse(today) - Date.parse(date)) / 864e5 / count);
  const query = `last=${shifted(today, -count * pagesBack)}&count=${count}`;
  const days = await ask(`api/days?${query}`, SLOW_PATIENCE_MS, signal).catch(() => null);
  if (days && !signal.aborted) drawEnergy(days, date, choose);
}

async function loadMonth(signal) {
  const month = chosenDate().slice(0, 7);
  if (month !== shownMonth) drawMonth(view.state, (shownMonth = month));
  const totals = await ask(`page/month?date=${month}-01`, SLOW_PATIENCE_MS, signal).catch(() => false);
  if (!signal.aborted) drawMonth(view.state, month, totals);
}

const refresh = (name, work) => view.state && !loading[name] && load(name, work);

// The old day leaves the page at once, so that it never stands under the new date.
function choose(date) {
  if (!view.state || !isDate(date) || date === chosenDate()) return;
  view.date = date === view.state.today ? null : date;
  view.cursor = null;
  history.replaceState(null, "", view.date ? `?date=${date}` : "./");
  clearDay("Loading this day…");
  drawDayHeading();
  for (const bar of byId("bars").children) bar.setAttribute("aria-pressed", bar.dataset.date === date);
  load("day", async (signal) => {
    await new Promise((resume) => setTimeout(resume, PRESS_PAUSE_MS));
    if (!signal.aborted) await loadDay(signal);
  });
}

function onChart(event) {
  if (view.day && moveCursor(view, event)) drawChart();
}

async function repeat(work, pause) {
  try {
    if (!document.hidden) await work();
  } finally {
    setTimeout(repeat, pause, work, pause);
  }
}

byId("earlier").onclick = () => view.state && choose(shifted(chosenDate(), -1));
byId("later").onclick = () => view.state && chosenDate() < view.state.today && choose(shifted(chosenDate(), 1));
byId("date").onchange = (event) => choose(event.target.value);
byId("zoom").onclick = () => {
  view.zoom = byId("zoom").getAttribute("aria-pressed") !== "true";
  view.cursor = null;
  drawChart();
};
byId("show-clouds").onclick = () => drawSky(view.state, (view.clouds = !view.clouds));
for (const type of ["pointerdown", "pointermove", "pointerleave", "keydown", "focus"]) {
  byId("chart").addEventListener(type, onChart);
}
new ResizeObserver(drawChart).observe(byId("chart"));
// A phone that wakes must not show the values that it had when it went to sleep.
document.addEventListener("visibilitychange", () => {
  if (!document.hidden) refreshState().then(() => refresh("day", loadDay));
  else if (view.state) drawNow({ ...view.state, reading: null, age_s: null });
});

await repeat(refreshState, STATE_EVERY_MS);
repeat(() => refresh("day", loadDay), DAY_EVERY_MS);
setInterval(() => document.hidden || refresh("month", loadMonth), MONTH_EVERY_MS);
