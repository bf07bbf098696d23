// The page's data, and what all views share.

const report = JSON.parse(document.getElementById("data").textContent);
const playback = report.playback;
const times = playback.times_s;
const { errors, run } = report;
const WIDTHS = { joints: 3 * playback.points.length, angles: playback.angles.length, confidence: playback.joints.length, fit: 1 };

for (const track of [...playback.people, ...playback.truth]) {
  for (const name of Object.keys(WIDTHS)) {
    track[name] = new Float32Array(Uint8Array.from(atob(track[name] ?? ""), (c) => c.charCodeAt(0)).buffer);
  }
  track.rows = new Map(track.frames.map((frame, row) => [frame, row]));
}

const byId = (id) => document.getElementById(id);
const spoken = (name) => name.replaceAll("_", " ");
const number = (value, digits, unit = "") => (Number.isFinite(value) ? value.toFixed(digits).replace(/^-(?=[0.]*$)/, "") + unit : "–");
const percent = (share, digits = 1) => number(100 * (share ?? NaN), digits, " %");
const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;

/** Names and notes come from users' files, so they only ever enter the page as text. */
function add(parent, tag, text = "", className = "") {
  return parent.appendChild(Object.assign(document.createElement(tag), { textContent: text, className }));
}

/** One number of a track at a frame of the time line; NaN where it has none. */
function valueOf(track, name, frame, column) {
  return track?.[name][track.rows.get(frame) * WIDTHS[name] + column] ?? NaN;
}

function jointOf(track, frame, joint) {
  return [0, 1, 2].map((axis) => valueOf(track, "joints", frame, 3 * joint + axis));
}

function frameAt(time) {
  let low = 0;
  let high = times.length - 1;
  while (high - low > 1) {
    const middle = (low + high) >> 1;
    if (times[middle] <= time) low = middle;
    else high = middle;
  }
  return time - times[low] <= times[high] - time ? low : high;
}

function mean(values) {
  const known = values.filter(Number.isFinite);
  return known.reduce((sum, value) => sum + value, 0) / known.length;
}

function colour(name) {
  return getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);
}

function sideOf(name) {
  return name.match(/^(left|right)/)?.[0] ?? "middle";
}

/** A cleared context that draws in CSS pixels, at the screen's resolution; over a copy of the canvas, if given. */
function freshContext(canvas, copy = undefined) {
  const scale = window.devicePixelRatio || 1;
  canvas.width = Math.round(canvas.clientWidth * scale);
  canvas.height = Math.round(canvas.clientHeight * scale);
  const context = canvas.getContext("2d");
  context.scale(scale, scale);
  context.lineCap = context.lineJoin = "round";
  context.font = "11px system-ui, sans-serif";
  if (copy?.width && copy.height) context.drawImage(copy, 0, 0, canvas.clientWidth, canvas.clientHeight);
  return context;
}

function copyOf(canvas) {
  const copy = Object.assign(document.createElement("canvas"), { width: canvas.width, height: canvas.height });
  if (canvas.width && canvas.height) copy.getContext("2d").drawImage(canvas, 0, 0);
  return copy;
}
