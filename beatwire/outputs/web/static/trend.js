// Heart rate over the last minutes, one value a second.

import { byId, colour, duration, extent, plot, setText, surface } from "./dom.js";

const SPANS_S = [120, 300, 900, 1800, 3600];
const [LEFT, RIGHT, MARGIN] = [38, 12, 8];

export class Trend {
  rates = [];
  end = 0;

  add({ start, rates }) {
    const kept = start === this.end ? this.rates : [];
    this.rates = [...kept, ...rates.map((rate) => rate ?? NaN)].slice(-SPANS_S.at(-1));
    this.end = start + rates.length;
  }

  draw() {
    const { rates } = this;
    const span = SPANS_S.find((seconds) => seconds >= rates.length);
    const [slowest, fastest] = extent(rates);
    const known = slowest <= fastest;
    const extremes = known ? ` · ${Math.round(slowest)} to ${Math.round(fastest)} bpm` : "";
    setText(byId("trend-span"), `last ${duration(span)}${extremes}`);

    const step = fastest - slowest > 80 ? 50 : 20;
    const low = known ? step * Math.floor((slowest - 5) / step) : 40;
    const high = known ? step * Math.ceil((fastest + 5) / step) : 120;
    const { pen, width, height } = surface(byId("trend"));
    const yAt = (rate) => MARGIN + ((height - 2 * MARGIN) * (high - rate)) / (high - low);
    Object.assign(pen, { textAlign: "right", textBaseline: "middle" });
    for (let rate = low; rate <= high; rate += step) {
      pen.fillStyle = colour("line");
      pen.fillRect(LEFT, Math.round(yAt(rate)), width - LEFT - RIGHT, 1);
      pen.fillStyle = colour("dim");
      pen.fillText(rate, LEFT - 7, yAt(rate));
    }
    const x = (index) => width - RIGHT - ((width - LEFT - RIGHT) * (rates.length - 1 - index)) / span;
    plot(pen, colour("N"), 1.6, 0, rates.length - 1, x, (index) => yAt(rates[index]));
  }
}
