// Saves a stretch of the trace as a PNG file, in dark ink on light paper so that it prints.

import { clock, element, plot } from "./dom.js";
import { SQUARES_A_SECOND, drawMoments } from "./paper.js";

const SQUARE = 5; // pixels
const SHARPNESS = 2;
const [MARGIN, TOP, HEIGHT, BOTTOM] = [20, 62, 50 * SQUARE, 34];
const LEAST_S = 10;
const [INK, FINE, BOLD] = ["#111", "#fbe0e0", "#eda4a4"];
const FOOTNOTE =
  "A large square is 0.2 s. Filtered, with automatic gain: read no voltage or ST level from it. " +
  "Beats are model-labelled. Not a medical device.";

const isoDay = (date) => new Date(date - 60000 * date.getTimezoneOffset()).toISOString().slice(0, 10);

function drawGrid(pen, width) {
  for (const [ink, step] of [
    [FINE, SQUARE],
    [BOLD, 5 * SQUARE],
  ]) {
    pen.fillStyle = ink;
    for (let x = 0; x <= width; x += step) pen.fillRect(x, 0, 0.5, HEIGHT);
    for (let y = 0; y <= HEIGHT; y += step) pen.fillRect(0, y, width, 0.5);
  }
}

function drawTrace(pen, signal, from, to, xAt) {
  const [low, high] = signal.range(from, to);
  const x = (index) => xAt(signal.timeAt(index));
  const y = (index) => HEIGHT * (0.86 - (0.68 * (signal.values[index] - low)) / (high - low));
  plot(pen, INK, 1.2, signal.indexAt(from), signal.indexAt(to), x, y);
  pen.textAlign = "center";
  for (const { time, label } of signal.beats) {
    pen.font = `${label === "N" ? "" : "bold "}13px Arial, sans-serif`;
    pen.fillText(label, xAt(time), 18);
  }
  pen.textAlign = "start";
}

/** A span shorter than a usual strip is widened, as far as the signal goes. */
export function savePicture({ signal, span, device, started, facts = "", moments = [], calipers }) {
  const seconds = Math.max(span[1] - span[0], LEAST_S);
  const to = Math.min(Math.max((span[0] + span[1] + seconds) / 2, signal.timeAt(0) + seconds), signal.end);
  const from = to - seconds;
  const xAt = (time) => (time - from) * SQUARES_A_SECOND * SQUARE;
  const width = Math.round(xAt(to));
  const canvas = element("canvas", "");
  canvas.width = SHARPNESS * (width + 2 * MARGIN);
  canvas.height = SHARPNESS * (TOP + HEIGHT + BOTTOM);
  const pen = canvas.getContext("2d");
  pen.fillStyle = "#fff";
  pen.fillRect(0, 0, canvas.width, canvas.height);
  pen.setTransform(SHARPNESS, 0, 0, SHARPNESS, SHARPNESS * MARGIN, SHARPNESS * TOP);

  const day = started == null ? "" : `${isoDay(new Date(1000 * (started + from)))} `;
  const when = `${day}${clock(from, started)}`;
  Object.assign(pen, { fillStyle: INK, font: "bold 17px Arial, sans-serif", lineJoin: "round" });
  pen.fillText(`${device} · ${when} to ${clock(to, started)}`, 0, -34, width);
  pen.font = "13px Arial, sans-serif";
  pen.fillText(facts, 0, -13, width);
  pen.font = "11px Arial, sans-serif";
  pen.fillText(FOOTNOTE, 0, HEIGHT + 20);

  drawGrid(pen, width);
  pen.beginPath();
  pen.rect(0, 0, width, HEIGHT);
  pen.clip();
  pen.fillStyle = INK;
  drawTrace(pen, signal, from, to, xAt);
  const sheet = { pen, width, height: HEIGHT, xAt, from, to };
  drawMoments(sheet, started, moments, "#555", INK);
  calipers.draw(sheet, "#0b4fc4", "#fff");

  const name = `${device} ${when}`.replace(/[^\p{L}\p{N}]+/gu, "-").replace(/^-|-$/g, "");
  const link = element("a", "");
  Object.assign(link, { href: canvas.toDataURL("image/png"), download: `${name.slice(-80)}.png` }).click();
}
