// Why a beat got its label: its width, its timing, and its shape over the wearer's template.

import { byId, clock, colour, extent, median, percent, plot, setText, surface } from "./dom.js";

export const LABEL_NAMES = {
  N: "Normal",
  S: "Supraventricular",
  V: "Ventricular",
  F: "Fusion",
  Q: "Unclassified",
};

const [BEFORE_S, AFTER_S] = [0.25, 0.45];
const USUAL_S = 40; // the normal beats this near give the usual width
// These bounds only choose the words. The label is the model's.
const [EARLY, LATE, WIDE, ALIKE, UNLIKE] = [0.88, 1.2, 1.4, 0.9, 0.7];

const milliseconds = (seconds) => `${Math.round(1000 * seconds)} ms`;

function explain({ label, prematurity, width, similarity }, usualWidth) {
  if (label === "Q") return "Too noisy or unusual to judge.";
  const findings = [];
  if (prematurity !== null)
    findings.push(prematurity < EARLY ? "early" : prematurity > LATE ? "late" : "about on time");
  if (width !== null && usualWidth)
    findings.push(width > WIDE * usualWidth ? "wider than usual" : "not widened");
  if (similarity !== null) {
    findings.push(
      `${similarity >= ALIKE ? "like" : similarity >= UNLIKE ? "partly like" : "unlike"} the usual beat`,
    );
  }
  const sentence = findings.join(", ") || "this model gives no measurements";
  return `${sentence[0].toUpperCase()}${sentence.slice(1)}.`;
}

function describeTiming({ rr, prematurity }) {
  if (rr === null) return "no beat before it";
  if (prematurity === null) return `RR ${milliseconds(rr)}`;
  if (prematurity >= 2) return `RR ${milliseconds(rr)}, ${prematurity.toFixed(1)} times the usual`;
  return `RR ${milliseconds(rr)}, ${percent(Math.abs(1 - prematurity))} ${prematurity < 1 ? "early" : "late"}`;
}

export class BeatPanel {
  beat = null;

  constructor(node) {
    this.node = node;
    node.append(byId("beat-panel").content.cloneNode(true));
    new ResizeObserver(() => this.draw()).observe(this.part("canvas"));
    this.clear();
  }

  part(selector) {
    return this.node.querySelector(selector);
  }

  clear() {
    this.beat = null;
    this.part(".explanation").style.visibility = "hidden";
    setText(this.part(".when"), "none yet");
  }

  show(beat, signal, started, note = "") {
    Object.assign(this, { beat, signal: signal.copy() });
    const nearby = signal.beats.filter(
      ({ label, time }) => label === "N" && Math.abs(time - beat.time) < USUAL_S,
    );
    const usualWidth = median(nearby.map(({ width }) => width));
    const texts = {
      when: `at ${clock(beat.time, started)}${note}`,
      class: `${beat.label} · ${LABEL_NAMES[beat.label]}${beat.subtype ? ` (${beat.subtype})` : ""}`,
      why: explain(beat, usualWidth),
      // Never in milliseconds: it is measured at half height, and would be read as a QRS duration.
      width: beat.width && usualWidth ? `${(beat.width / usualWidth).toFixed(1)} times the usual` : "--",
      timing: describeTiming(beat),
      shape: beat.similarity === null ? "--" : `correlation ${beat.similarity.toFixed(2)}`,
      confidence: percent(beat.confidence),
    };
    for (const [name, text] of Object.entries(texts)) setText(this.part(`.${name}`), text);
    this.node.dataset.label = beat.label;
    this.part(".explanation").style.visibility = "";
    this.part(".usual").hidden = !beat.template;
    this.draw();
  }

  /** Both shapes share one scale, lined up on R and on their own baselines. */
  draw() {
    if (!this.beat) return;
    const { beat, signal } = this;
    const first = signal.indexAt(beat.time - BEFORE_S);
    const samples = signal.values.subarray(first, signal.indexAt(beat.time + AFTER_S));
    const own = {
      samples,
      fs: signal.fs,
      peak: beat.sample - signal.start - first,
      ink: beat.label,
      dash: [],
    };
    const shapes = [beat.template && { ...beat.template, ink: "dim", dash: [4, 3] }, own].filter(Boolean);
    for (const shape of shapes) {
      const baseline = median(shape.samples.subarray(0, Math.max(shape.peak, 1)));
      shape.samples = shape.samples.map((value) => value - baseline);
    }
    const [low, high] = extent(shapes.flatMap((shape) => extent(shape.samples)));
    const { pen, width, height } = surface(this.part("canvas"));
    for (const { samples, fs, peak, ink, dash } of shapes) {
      const x = (index) => (width * ((index - peak) / fs + BEFORE_S)) / (BEFORE_S + AFTER_S);
      const y = (index) => 4 + ((height - 12) * (high - samples[index])) / (high - low);
      pen.setLineDash(dash);
      plot(pen, colour(ink), 2, 0, samples.length - 1, x, y);
    }
  }
}
