// The sky picture, with the sun, the mask and the cloud map over it.

import { ago, byId, html, line, number, percent, show, svg } from "./dom.js";

const COMPASS = ["N", "NE", "E", "SE", "S", "SW", "W", "NW"];
// The class describes the light that comes from the sun, whatever the rest of the sky holds.
const SUNLIGHT = {
  very_clear: "Very clear", clear: "Clear", hazy: "Through haze", thin_clouds: "Through thin cloud",
  thick_clouds: "Through thick cloud", overcast: "Blocked", lensing: "Cloud-enhanced",
};
const ring = (points) => `${line(points)}Z`;
const address = (name, sky) => `page/${name}?time=${sky.time}`;
let lastDrawn;

export function drawSky(state, withClouds) {
  const { sky, reading } = state;
  const clouds = withClouds ? sky?.clouds : null;
  byId("show-clouds").hidden = !sky?.clouds;
  byId("show-clouds").setAttribute("aria-pressed", withClouds);
  byId("cloud-key").hidden = !clouds;
  show("sky-facts", [
    ["Sunlight", SUNLIGHT[reading?.sky_class] ?? "–"],
    ["Cloud cover", percent(reading?.cloud_cover)],
    ["Sun's height", reading?.sun_elevation == null ? "–" : `${number(reading.sun_elevation, 1)}°`],
  ].map(([term, value]) => html("div", {}, html("dt", {}, term), html("dd", {}, value))));
  byId("picture").hidden = !sky && !state.has_camera;
  if (!sky) {
    lastDrawn = null;
    show("sky-caption");
    return show("picture", html("p", {}, "No picture yet"));
  }
  const age = (new Date(state.now) - new Date(sky.time)) / 1000;
  byId("picture").classList.toggle("old", state.offline || Math.abs(age) > state.stale_after_s);
  show("sky-caption", state.offline ? "The last picture received." : caption(sky, age));
  swapWhenLoaded(picture(sky, clouds), `${sky.time} ${Boolean(clouds)}`);
}

function caption(sky, age) {
  const { from_deg: from, speed_m_s: speed } = sky.clouds ?? {};
  const pace = speed == null ? "" : ` at ${number(speed)} m/s`;
  const motion = from == null ? "" : ` Cloud from ${COMPASS[Math.round(from / 45) % 8]}${pace}.`;
  return `Taken ${ago(age)}.${sky.horizon ? motion : " The lens is not known yet."}`;
}

// The old picture stays under the new one until that has loaded, so that nothing flickers.
function swapWhenLoaded(drawing, key) {
  if (key === lastDrawn) return;
  lastDrawn = key;
  const frame = byId("picture");
  drawing.style.opacity = 0;
  const loaded = (image) => new Promise((done) => (image.onload = image.onerror = done));
  Promise.all([...drawing.querySelectorAll("image")].map(loaded)).then(() => {
    drawing.style.opacity = 1;
    while (drawing.previousSibling) drawing.previousSibling.remove();
  });
  frame.append(drawing);
}

function picture(sky, clouds) {
  const [width, height] = sky.size;
  const [left, top, side] = viewOf(sky);
  const unit = side / 100;
  const dot = (kind, [cx, cy], size) => svg("circle", { class: kind, cx, cy, r: size * unit });
  const label = (text, [x, y], size) =>
    svg("text", { x, y, "font-size": size * unit, "stroke-width": 0.6 * unit }, text);
  const upwind = Object.entries(clouds?.upwind ?? {});
  const furthest = upwind.at(-1);
  return svg("svg", { viewBox: `${left} ${top} ${side} ${side}`, role: "img", "aria-label": "The sky" },
    svg("image", { href: address("sky.jpg", sky), width, height }),
    clouds && svg("image", { href: address("clouds.png", sky), width, height }),
    sky.horizon && [
      svg("path", { class: "outside", d: `M${left} ${top}h${side}v${side}h${-side}Z${ring(sky.horizon)}` }),
      sky.skyline && svg("path", { class: "mask", d: ring(sky.horizon) + ring(sky.skyline) }),
      svg("path", { class: "horizon", d: ring(sky.horizon) }),
      ...sky.sun_track.map((point) => dot("track", point, 0.3)),
      ...Object.entries(sky.compass).map(([point, place]) => label(point, place, 3.6)),
      sky.sun && dot("sun", sky.sun, 3.4),
    ],
    upwind.map(([, place]) => dot("upwind", place, 0.5)),
    furthest && label(`${furthest[0]} min`, [furthest[1][0], furthest[1][1] - 4 * unit], 3.4));
}

// The square round the horizon, or round the whole picture while the lens is unknown.
function viewOf({ horizon, size }) {
  const points = horizon ?? [[0, 0], size];
  const [xs, ys] = [0, 1].map((axis) => points.map((point) => point[axis]));
  const [x0, x1, y0, y1] = [Math.min(...xs), Math.max(...xs), Math.min(...ys), Math.max(...ys)];
  const side = Math.max(x1 - x0, y1 - y0) * (horizon ? 1.14 : 1);
  return [(x0 + x1 - side) / 2, (y0 + y1 - side) / 2, side];
}
