// Two legs that measure a time on a still trace.

import { colour } from "./dom.js";

const GRIP_PIXELS = { mouse: 8, touch: 22, pen: 12 };
const STEP_S = 0.004;
const SHORTEST_BEAT_S = 0.2; // anything shorter is no heart rate

export class Calipers {
  legs = null; // two moments, while the calipers are out

  /** `onChange` draws the paper again. */
  constructor(button, readout, paper, onChange) {
    Object.assign(this, { button, readout, paper, onChange });
    button.addEventListener("click", () => this.set(this.legs ? null : this.overAnInterval()));
    button.addEventListener("keydown", (press) => this.nudge(press));
    paper.node.addEventListener("pointerdown", (press) => this.grip(press));
    paper.node.addEventListener("pointermove", (move) => this.drag(move));
    paper.node.addEventListener("lostpointercapture", () => (this.held = null));
  }

  get text() {
    if (!this.legs) return "";
    const seconds = Math.abs(this.legs[1] - this.legs[0]);
    const rate = seconds >= SHORTEST_BEAT_S ? ` · ${Math.round(60 / seconds)} bpm` : "";
    return `${Math.round(1000 * seconds)} ms${rate}`;
  }

  set(legs) {
    this.legs = legs;
    this.button.setAttribute("aria-pressed", Boolean(legs));
    this.paper.node.classList.toggle("measuring", Boolean(legs));
    this.readout.value = this.text;
    this.onChange();
  }

  /** They open on the two beats nearest the middle of what can be seen. */
  overAnInterval() {
    const [from, to] = this.paper.visible;
    const middle = (from + to) / 2;
    const times = [...this.paper.marks.keys()]
      .map(({ time }) => time)
      .filter((time) => time > from && time < to);
    const [before, after] = [times.findLast((time) => time <= middle), times.find((time) => time > middle)];
    return before === undefined || after === undefined ? [middle - 0.5, middle + 0.5] : [before, after];
  }

  /** A press near a leg moves it. Anywhere else it starts a new measure. */
  grip(press) {
    if (!this.legs || press.button) return;
    const time = this.paper.timeUnder(press);
    const away = this.legs.map((leg) => Math.abs(leg - time) * this.paper.pixelsASecond);
    const nearest = away[0] < away[1] ? 0 : 1;
    const near = away[nearest] <= (GRIP_PIXELS[press.pointerType] ?? GRIP_PIXELS.mouse);
    this.held = { still: near ? this.legs[1 - nearest] : time };
    this.paper.node.setPointerCapture(press.pointerId);
  }

  drag(move) {
    if (this.legs && this.held) this.set([this.held.still, this.paper.timeUnder(move)].sort((a, b) => a - b));
  }

  nudge(press) {
    const step = { ArrowLeft: -STEP_S, ArrowRight: STEP_S }[press.key];
    if (!this.legs || !step) return;
    press.preventDefault();
    this.set(this.legs.map((leg, index) => (index === (press.shiftKey ? 0 : 1) ? leg + step : leg)));
  }

  draw({ pen, width, height, xAt }, ink = colour("text"), ground = colour("ground")) {
    if (!this.legs) return;
    const [left, right] = this.legs.map((leg) => Math.round(xAt(leg))).sort((a, b) => a - b);
    if (right < 0 || left > width) return;
    const top = 40;
    pen.save();
    pen.fillStyle = ink;
    for (const x of [left, right]) {
      pen.fillRect(x - 0.5, top - 8, 1.5, height - top + 8);
      pen.fillRect(x - 4, top - 4, 9, 9);
    }
    pen.fillRect(left, top, right - left, 1.5);
    Object.assign(pen, { font: "bold 14px Arial, sans-serif", textBaseline: "middle" });
    const room = pen.measureText(this.text).width + 12;
    const beside = right + room + 8 < width ? right + 8 : left - room - 8;
    const x = right - left > room + 16 ? (Math.max(left, 0) + Math.min(right, width) - room) / 2 : beside;
    pen.fillStyle = ground;
    pen.fillRect(x, top - 10, room, 21);
    pen.fillStyle = ink;
    pen.fillText(this.text, x + 6, top + 1);
    pen.restore();
  }
}
