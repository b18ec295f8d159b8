// The signal as it is drawn: filtered for the eye, and paced so that bursts scroll smoothly.

import { extent, median, toFloats } from "./dom.js";

const KEEP_S = 300;
const BASELINE_HZ = 0.3;
const MAINS_HZ = [50, 60];
const NOTCH_WIDTH_HZ = 3;
const LONG_GAP_S = 0.5; // after which the baseline may lie anywhere

function notch(hertz, fs) {
  const radius = Math.exp((-Math.PI * NOTCH_WIDTH_HZ) / fs);
  const turn = 2 * Math.cos((2 * Math.PI * hertz) / fs);
  const gain = (1 - radius * turn + radius * radius) / (2 - turn);
  let [in1, in2, out1, out2] = [0, 0, 0, 0];
  return (value) => {
    const out = gain * (value - turn * in1 + in2) + radius * turn * out1 - radius * radius * out2;
    ((in2 = in1), (in1 = value), (out2 = out1), (out1 = out));
    return out;
  };
}

/** Takes out baseline wander and mains hum, starting from rest at the level `baseline`. */
function displayFilter(fs, baseline) {
  const pull = 1 - Math.exp((-2 * Math.PI * BASELINE_HZ) / fs);
  const notches = MAINS_HZ.filter((hertz) => hertz < fs / 2).map((hertz) => notch(hertz, fs));
  return (value) => {
    baseline += pull * (value - baseline);
    return notches.reduce((passed, stage) => stage(passed), value - baseline);
  };
}

/** The last stretch of one stream. `add` replaces the arrays, so a shallow copy stays as it was. */
export class Signal {
  start = 0;
  values = new Float32Array();
  beats = [];
  template = null;
  filter = null;
  missing = 0; // samples since the last known one

  constructor(first) {
    this.fs = first.fs;
    this.add(first);
  }

  add({ start, samples, beats, template }) {
    if (start !== this.start + this.values.length)
      Object.assign(this, { values: new Float32Array(), filter: null });
    const kept = this.values.subarray(-Math.round(KEEP_S * this.fs));
    const values = new Float32Array(kept.length + samples.length);
    values.set(kept);
    samples.forEach((sample, index) => {
      this.missing = sample === null ? this.missing + 1 : 0;
      if (this.missing > LONG_GAP_S * this.fs) this.filter = null;
      if (!this.missing)
        this.filter ??= displayFilter(this.fs, median(samples.slice(index, index + this.fs)));
      values[kept.length + index] = this.missing ? NaN : this.filter(sample);
    });
    this.values = values;
    this.start = start - kept.length;
    if (template) this.template = { ...template, samples: toFloats(template.samples) };
    const arrived = beats.map((beat) => ({ ...beat, template: this.template }));
    this.beats = [...this.beats, ...arrived].filter((beat) => beat.sample >= this.start);
  }

  copy() {
    return Object.assign(Object.create(Signal.prototype), this);
  }

  get end() {
    return (this.start + this.values.length) / this.fs;
  }

  /** The position in `values` of a moment, held within them. */
  indexAt(seconds) {
    return Math.min(Math.max(Math.round(seconds * this.fs) - this.start, 0), this.values.length);
  }

  timeAt(index) {
    return (this.start + index) / this.fs;
  }

  /**
   * What to fit on the paper. The usual beat sets bounds: a still heart must look flat,
   * and one spike must not flatten the rest.
   */
  range(from, to) {
    let [low, high] = extent(this.values.subarray(this.indexAt(from), this.indexAt(to)));
    if (this.template) {
      const [bottom, top] = extent(this.template.samples);
      const reach = 3 * (top - bottom);
      low = Math.max(Math.min(low, bottom), -reach);
      high = Math.min(Math.max(high, top), reach);
    }
    return high > low ? [low, high] : [-1, 1];
  }
}

const MEMORY_S = 6;

/** The moment at the right edge of the trace. It trails the newest sample by a little over one burst. */
export class Playhead {
  arrivals = [];
  time = 0;

  arrive(end, now) {
    if (end === this.arrivals.at(-1)?.end) return;
    this.arrivals = [...this.arrivals.filter((old) => now - old.now < MEMORY_S), { end, now }];
  }

  advance(now, elapsed) {
    const [first, last] = [this.arrivals[0], this.arrivals.at(-1)];
    if (first === last) return (this.time = last.end);
    const speed = (last.end - first.end) / Math.max(last.now - first.now, 1e-3);
    const burst = Math.max(
      ...this.arrivals.slice(1).map((next, index) => next.now - this.arrivals[index].now),
    );
    const ideal = last.end + speed * (now - last.now - Math.min(1.2 * burst + 0.1, MEMORY_S / 2));
    const error = ideal - this.time;
    const step = error > 2 ? error : elapsed * (speed + error);
    return (this.time = Math.min(this.time + Math.max(step, 0), last.end));
  }
}
