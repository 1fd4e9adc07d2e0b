// Everything reaches the page as text nodes and attributes, never as markup.

export const byId = (id) => document.getElementById(id);

function fill(element, { style = {}, onclick, ...attributes }, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  for (const [name, value] of Object.entries(style)) element.style.setProperty(name, value);
  if (onclick) element.onclick = onclick;
  element.append(...children.flat().filter(Boolean));
  return element;
}

export const html = (tag, attributes, ...children) =>
  fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

// Changes the elements that are there in place, so that a refresh keeps the focus and the selection.
export function show(id, ...children) {
  const wanted = children.flat().filter(Boolean);
  updateChildren(byId(id), wanted.map((child) => (child instanceof Node ? child : new Text(child))));
}

function updateChildren(parent, wanted) {
  const present = [...parent.childNodes];
  wanted.forEach((node, index) => (present[index] ? update(present[index], node) : parent.append(node)));
  for (const node of present.slice(wanted.length)) node.remove();
}

function update(node, wanted) {
  if (node.nodeName !== wanted.nodeName) return node.replaceWith(wanted);
  if (node instanceof Text) return node.data === wanted.data || (node.data = wanted.data);
  for (const name of node.getAttributeNames()) if (!wanted.hasAttribute(name)) node.removeAttribute(name);
  for (const { name, value } of wanted.attributes) {
    if (node.getAttribute(name) === value) continue;
    // The page's security policy forbids setting a style as an attribute.
    if (name === "style") node.style.cssText = wanted.style.cssText;
    else node.setAttribute(name, value);
  }
  node.onclick = wanted.onclick;
  updateChildren(node, [...wanted.childNodes]);
}

// The daemon's sentences put commands and settings between backticks.
export const prose = (text) =>
  text.split("`").map((piece, index) => (index % 2 ? html("code", {}, piece) : piece));

export const muted = (text) => html("p", { class: "muted" }, prose(text));

export function table(head, rows) {
  const row = (tag, cells) => html("tr", {}, cells.map((cell) => html(tag, {}, cell)));
  return html("table", {}, row("th", head), rows.map((cells) => row("td", cells)));
}

export function pill(id, text, tone = "") {
  Object.assign(byId(id), { className: `pill ${tone}`, hidden: !text });
  show(id, text);
}

export const number = (value, digits = 0) =>
  value == null ? "–" : value.toFixed(digits).replace(/^-(?=[0.]+$)/, "").replace("-", "−");

export const percent = (share) => (share == null ? "–" : `${number(100 * share)} %`);

// A name such as sky_class becomes "Sky class". A sentence only gets its capital.
export const words = (text) =>
  text[0].toUpperCase() + (text.includes(" ") ? text.slice(1) : text.slice(1).replaceAll("_", " "));

export function ago(seconds) {
  if (seconds < 120) return `${Math.max(Math.round(seconds), 0)} s ago`;
  if (seconds < 7200) return `${Math.round(seconds / 60)} min ago`;
  if (seconds < 172800) return `${Math.round(seconds / 3600)} h ago`;
  return `${Math.round(seconds / 86400)} days ago`;
}

export const dateText = (date, parts) =>
  new Date(date).toLocaleDateString("en-GB", { timeZone: "UTC", ...parts });

export const line = (points) => `M${points.map((p) => p.map((v) => v.toFixed(1))).join("L")}`;

// The curves and tiles of a station, in order.
export function quantities(state) {
  const planes = state.planes.map((plane, index) => ({
    name: `gti_${plane}`, label: `GTI ${plane}`, tone: `plane-${index % 3}`, plane: true,
  }));
  const reference = state.has_own_pyranometer
    ? { label: "Pyranometer", meaning: "GHI as the pyranometer reads it" }
    : { label: "Sensors", meaning: "The median of the sound GHI sensors" };
  return [
    { name: "ghi", label: "GHI", tone: "ghi", meaning: "Global horizontal: all light on level ground" },
    { name: "dni", label: "DNI", tone: "dni", meaning: "Direct normal: the sun's beam" },
    { name: "dhi", label: "DHI", tone: "dhi", meaning: "Diffuse horizontal: the sky's light" },
    ...planes,
    state.has_pyranometer && { name: "reference_ghi", tone: "reference", ...reference },
  ].filter(Boolean);
}

export const tone = (quantity) => ({ "--tone": `var(--${quantity.tone})` });
