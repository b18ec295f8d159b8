// Small helpers. Text only ever enters the page as text, never as markup.

export const byId = (id) => document.getElementById(id);

export function element(tag, className, ...children) {
  const node = document.createElement(tag);
  node.className = className;
  node.append(...children);
  return node;
}

export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

const filledFrom = new WeakMap();

/** Rebuild a node's children only when `data` has changed, so that focus and animations survive. */
export function fill(node, data, build) {
  const key = JSON.stringify(data);
  if (filledFrom.get(node) === key) return;
  filledFrom.set(node, key);
  node.replaceChildren(...build());
}

/** Make `nodes` the children of `parent`, moving as few as it can. Moving `fixed` would cost it its focus. */
export function arrange(parent, nodes, fixed = null) {
  for (const child of [...parent.children]) if (!nodes.includes(child)) child.remove();
  nodes.forEach((node, index) => {
    if (node === fixed) while (parent.children[index] !== node) parent.append(parent.children[index]);
    else if (parent.children[index] !== node) parent.insertBefore(node, parent.children[index] ?? null);
  });
}

const palette = {};
export function colour(name) {
  return (palette[name] ||= getComputedStyle(document.documentElement).getPropertyValue(`--${name}`));
}

/** A cleared canvas that draws in CSS pixels at the screen's own resolution. */
export function surface(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  const [wide, high] = [width, height].map((size) => Math.round(size * devicePixelRatio));
  if (canvas.width !== wide || canvas.height !== high) Object.assign(canvas, { width: wide, height: high });
  const pen = canvas.getContext("2d");
  pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
  pen.clearRect(0, 0, width, height);
  pen.lineJoin = "round";
  pen.font = "11px Arial, sans-serif";
  return { pen, width, height };
}

/** Join the points `first` to `last`, leaving a break wherever `y` is NaN. */
export function plot(pen, ink, lineWidth, first, last, x, y) {
  pen.beginPath();
  let joined = false;
  for (let index = first; index <= last; index++) {
    const level = y(index);
    if (joined && !Number.isNaN(level)) pen.lineTo(x(index), level);
    else pen.moveTo(x(index), level);
    joined = !Number.isNaN(level);
  }
  Object.assign(pen, { strokeStyle: ink, lineWidth }).stroke();
}

/** The least and the greatest known value; infinite when there is none. */
export function extent(values) {
  let [low, high] = [Infinity, -Infinity];
  for (const value of values) {
    if (value < low) low = value;
    if (value > high) high = value;
  }
  return [low, high];
}

export function median(values) {
  const known = Array.from(values)
    .filter(Number.isFinite)
    .sort((a, b) => a - b);
  return known[known.length >> 1] ?? NaN;
}

export const pause = (milliseconds) => new Promise((resume) => setTimeout(resume, milliseconds));
export const toFloats = (values) => Float32Array.from(values, (value) => value ?? NaN);
export const whole = (value) => (value == null ? "--" : String(Math.round(value)));
export const percent = (share) => (share == null ? "--" : `${Math.round(100 * share)}%`);

export function duration(seconds) {
  const total = Math.max(0, Math.round(seconds));
  if (total < 120) return `${total} s`;
  return total < 7200 ? `${Math.round(total / 60)} min` : `${Math.round(total / 3600)} h`;
}

/** The time of day for a live source, and the time into the record for a replay. */
export function clock(seconds, started) {
  if (started != null)
    return new Date(1000 * (started + seconds)).toLocaleTimeString([], { hourCycle: "h23" });
  const total = Math.max(0, Math.floor(seconds));
  const [hours, minutes] = [Math.floor(total / 3600), Math.floor(total / 60) % 60];
  const pad = (value) => String(value).padStart(2, "0");
  return `${hours ? `${hours}:${pad(minutes)}` : minutes}:${pad(total % 60)}`;
}

/** As `clock`, with the date unless it is today's. */
export function moment(seconds, started) {
  const date = new Date(1000 * (started + seconds));
  if (started == null || date.toDateString() === new Date().toDateString()) return clock(seconds, started);
  return `${date.toLocaleDateString([], { day: "numeric", month: "short" })} ${clock(seconds, started)}`;
}
