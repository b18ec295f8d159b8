// Holds the trace still, and moves it back through what the page has kept.

import { Calipers } from "./calipers.js";
import { byId, clock, duration, setText } from "./dom.js";
import { savePicture } from "./picture.js";

const DRAG_PIXELS = 5; // a press that moves less selects a beat

export class Freezer {
  signal = null; // while frozen
  time = 0; // at the right edge

  /** `source` gives the live `signal`, `time` and `view`, and the `moments` to mark. */
  constructor(papers, source, onChange) {
    Object.assign(this, { paper: papers[0], source, onChange });
    this.calipers = new Calipers(byId("calipers"), byId("measure"), this.paper, onChange);
    byId("freeze").addEventListener("click", () => this.freeze(!this.signal));
    byId("rewind").addEventListener("input", ({ target }) =>
      this.moveTo(this.signal.end + target.valueAsNumber),
    );
    byId("save").addEventListener("click", () => this.save());
    for (const paper of papers) this.letScroll(paper);
  }

  freeze(on) {
    const live = on && this.source();
    this.signal = on ? live.signal.copy() : null;
    byId("freeze").setAttribute("aria-pressed", on);
    setText(byId("freeze"), on ? "Frozen: resume" : "Freeze");
    byId("tools").hidden = !on;
    byId("waves").classList.toggle("frozen", on);
    this.calipers.set(null);
    if (on) this.moveTo(live.time);
  }

  moveTo(time) {
    const { signal, paper } = this;
    const earliest = Math.min(signal.timeAt(0) + paper.node.clientWidth / paper.pixelsASecond, signal.end);
    this.time = Math.min(Math.max(time, earliest), signal.end);
    const back = signal.end - this.time;
    // Whole steps from the least value must reach zero, the newest sample.
    Object.assign(byId("rewind"), { min: Math.floor(5 * (earliest - signal.end)) / 5, value: -back });
    const place = clock(this.time, this.source().view.started);
    setText(byId("place"), back < 1 ? place : `${place}, ${duration(back)} back`);
    byId("rewind").setAttribute("aria-valuetext", place);
    this.onChange();
  }

  letScroll(paper) {
    let grip = null;
    paper.node.addEventListener("pointerdown", ({ clientX }) => {
      const measuring = paper === this.paper && this.calipers.legs;
      grip = this.signal && !measuring ? { clientX, time: this.time } : null;
    });
    paper.node.addEventListener("pointermove", ({ clientX, buttons, pointerId }) => {
      if (!grip || !buttons || !this.signal) return (grip = null);
      if (!paper.dragged && Math.abs(clientX - grip.clientX) < DRAG_PIXELS) return;
      paper.dragged = true;
      paper.node.setPointerCapture(pointerId);
      this.moveTo(grip.time - (clientX - grip.clientX) / paper.pixelsASecond);
    });
    const turn = (wheel) => {
      if (!this.signal || wheel.ctrlKey) return;
      wheel.preventDefault();
      this.moveTo(this.time + (wheel.deltaX + wheel.deltaY) / paper.pixelsASecond);
    };
    paper.node.addEventListener("wheel", turn, { passive: false });
  }

  save() {
    const { signal, calipers, paper } = this;
    const { view, moments } = this.source();
    savePicture({ signal, span: paper.visible, device: view.name, started: view.started, moments, calipers });
  }
}
