// A trace on ECG paper, with a label over each beat that selects it.

import { LABEL_NAMES } from "./beat.js";
import { arrange, clock, colour, element, plot, surface } from "./dom.js";

export const SQUARES_A_SECOND = 25;
const [SMALLEST_SQUARE, SCROLLED_SQUARE, LARGEST_SQUARE] = [2, 3, 5]; // pixels
const [BEFORE_R_S, AFTER_R_S] = [0.09, 0.16]; // the stretch that takes a beat's colour

export class Paper {
  marks = new Map();
  range = null;
  goal = null;
  from = 0; // the moment at the left edge
  dragged = false;

  constructor(node, onSelect) {
    this.node = node;
    this.canvas = element("canvas", "");
    this.labels = element("div", "");
    node.append(this.canvas, this.labels);
    node.addEventListener("pointerdown", () => (this.dragged = false));
    // The nearest beat, since a moving one is hard to hit.
    node.addEventListener("click", (click) => {
      const byPointer = click.detail > 0;
      if (byPointer && (this.dragged || node.classList.contains("measuring"))) return;
      const away = ([, mark]) => {
        const { left, right } = mark.getBoundingClientRect();
        return mark === click.target ? -1 : Math.abs((left + right) / 2 - click.clientX);
      };
      const [nearest] = [...this.marks].sort((a, b) => away(a) - away(b));
      if (nearest) onSelect(nearest[0]);
    });
  }

  get pixelsASecond() {
    return SQUARES_A_SECOND * parseFloat(getComputedStyle(this.node).getPropertyValue("--mm"));
  }

  timeUnder({ clientX }) {
    return this.from + (clientX - this.node.getBoundingClientRect().left) / this.pixelsASecond;
  }

  /** The first and last moments in sight, where the paper may be wider than its frame. */
  get visible() {
    const [own, frame] = [this.node, this.node.parentNode].map((node) => node.getBoundingClientRect());
    const edges = [Math.max(own.left, frame.left), Math.min(own.right, frame.right)];
    return edges.map((clientX) => this.timeUnder({ clientX }));
  }

  /** Size the paper to hold `seconds`, and say whether that fits in `room`. If not, it is to be scrolled. */
  fit(seconds, room) {
    const square = Math.min(Math.floor(room / (SQUARES_A_SECOND * seconds)), LARGEST_SQUARE);
    const fits = square >= SMALLEST_SQUARE;
    this.node.style.setProperty("--mm", `${fits ? square : SCROLLED_SQUARE}px`);
    this.node.style.width = `${Math.round(seconds * this.pixelsASecond)}px`;
    return fits;
  }

  /** Draw `signal` up to the moment `to`. The gain moves the share `ease` of the way to its goal. */
  draw(signal, to, selected, ease = 1) {
    const { pen, width, height } = surface(this.canvas);
    const scale = this.pixelsASecond;
    const from = (this.from = to - width / scale);
    const [low, high] = this.settleGain(signal.range(from, to), ease);
    const [top, bottom] = [Math.min(0.2 * height, 44), 0.92 * height];
    const xAt = (seconds) => (seconds - from) * scale;
    const x = (index) => xAt(signal.timeAt(index));
    const y = (index) => bottom - ((signal.values[index] - low) / (high - low)) * (bottom - top);
    const lineWidth = scale > 60 ? 2 : 1.2;
    const stroke = (label, start, stop) =>
      plot(pen, colour(label), lineWidth, signal.indexAt(start), signal.indexAt(stop), x, y);

    const beats = signal.beats.filter((beat) => beat.time > from - AFTER_R_S && beat.time <= to);
    let drawn = from;
    for (const beat of beats.filter(({ label }) => label !== "N")) {
      stroke("N", drawn, beat.time - BEFORE_R_S);
      drawn = beat.time + AFTER_R_S;
      stroke(beat.label, beat.time - BEFORE_R_S, drawn);
    }
    stroke("N", drawn, to);
    this.placeMarks(beats, xAt, selected);
    return { pen, width, height, xAt, from, to };
  }

  /** The gain stays put while the trace fits, as a trace that keeps changing size is hard to read. */
  settleGain([low, high], ease) {
    const [floor, ceiling] = this.goal ?? [0, 0];
    const span = high - low;
    if (low < floor || high > ceiling || span < 0.55 * (ceiling - floor)) {
      this.goal = [low - 0.06 * span, high + 0.06 * span];
    }
    this.range = this.goal.map((goal, side) => goal + (1 - ease) * ((this.range?.[side] ?? goal) - goal));
    return this.range;
  }

  placeMarks(beats, xAt, selected) {
    this.marks = new Map(beats.map((beat) => [beat, this.marks.get(beat) ?? makeMark(beat)]));
    for (const [beat, mark] of this.marks) {
      mark.style.transform = `translateX(${xAt(beat.time)}px)`;
      const current = String(beat.sample === selected?.sample);
      if (mark.getAttribute("aria-current") !== current) mark.setAttribute("aria-current", current);
    }
    arrange(this.labels, [...this.marks.values()]);
  }
}

/** Times along the bottom of a sheet, and a named line at each of `moments`. */
export function drawMoments(sheet, started, moments, faint = colour("dim"), ink = colour("text")) {
  const { pen, height, xAt, from, to } = sheet;
  Object.assign(pen, { font: "11px Arial, sans-serif", fillStyle: faint });
  const shift = (started ?? 0) % 2; // so that a time of day stands where that second begins
  for (let tick = 2 * Math.ceil((Math.max(from, 0) + shift) / 2) - shift; tick < to - 0.4; tick += 2) {
    pen.fillRect(xAt(tick), height - 14, 1, 14);
    pen.fillText(clock(tick + 0.001, started), xAt(tick) + 4, height - 4);
  }
  drawFlags(sheet, moments, ink);
}

export function drawFlags({ pen, height, xAt }, moments, ink = colour("text")) {
  pen.fillStyle = ink;
  for (const { name, time } of moments) {
    const rise = name === "onset" ? 36 : 22;
    pen.fillRect(xAt(time), height - rise - 10, 1, rise - 6);
    pen.fillText(name, xAt(time) + 4, height - rise);
  }
}

function makeMark(beat) {
  const mark = element("button", "mark", beat.label);
  mark.dataset.label = beat.label;
  mark.title = `${LABEL_NAMES[beat.label]} beat`;
  return mark;
}
