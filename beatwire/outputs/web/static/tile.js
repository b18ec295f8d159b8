// One device in the overview. A tile's size never changes, so that it cannot push another along.

import { briefEnding, kindsOf, leadingBadge, rateTone } from "./alerts.js";
import { acknowledge } from "./api.js";
import {
  colour,
  duration,
  element,
  extent,
  fill,
  percent,
  plot,
  setText,
  surface,
  toFloats,
  whole,
} from "./dom.js";
import { showBattery } from "./readings.js";

export const linkTo = (device) => `#${new URLSearchParams({ device })}`;

function summarise(alerts, calm) {
  const [leading, ...others] = kindsOf(alerts);
  if (!leading) return [element("span", "calm", calm)];
  const titles = others.map((alert) =>
    alert.reason ? `${alert.title} (${briefEnding(alert)})` : alert.title,
  );
  return [
    leadingBadge(leading, briefEnding(leading) || (leading.acknowledged && "✓")),
    element("small", "also", titles.length ? `Also ${titles.join(", ")}` : ""),
  ];
}

export class Tile {
  battery = element("small", "battery");
  quality = element("small", "");
  canvas = element("canvas", "");
  rate = element("span", "rate");
  alerts = element("span", "alerts");
  button = element("button", "", "Acknowledge");

  constructor(name) {
    const link = Object.assign(element("a", "", element("b", "", name)), { href: linkTo(name) });
    const heading = element("h2", "", link, this.battery, this.quality);
    const trace = element("div", "plot", this.canvas);
    this.node = element("div", "tile panel", heading, trace, this.rate, this.alerts, this.button);
    this.button.setAttribute("aria-label", `Acknowledge ${name}`);
    this.button.addEventListener("click", () => acknowledge(this.view));
  }

  showReadings(connected) {
    const { state, age, alerts, battery } = this.view;
    const vitals = (connected && this.view.vitals) || {};
    const notes = {
      live: `signal ${percent(vitals.quality)}`,
      silent: `no data for ${duration(age)}`,
      ended: "stream ended",
      absent: "not seen since the restart",
    };
    const calm = connected && state === "live" ? "No active alert" : "Not monitoring";
    setText(this.rate, whole(vitals.heart_rate));
    this.rate.dataset.tone = rateTone(alerts);
    setText(this.quality, notes[state]);
    showBattery(this.battery, battery);
    fill(this.alerts, [alerts, calm], () => summarise(alerts, calm));
    this.button.hidden = alerts.every(({ acknowledged }) => acknowledged);
    this.node.classList.toggle("unseen", state !== "live");
    Object.assign(this.node.dataset, { tone: alerts[0]?.tone ?? "", phase: alerts[0]?.phase ?? "" });
  }

  draw() {
    const { lows, highs, height: usualHeight } = this.view;
    const rising = (index) => highs[index] > (highs[index - 1] ?? -Infinity);
    const levels = toFloats(
      lows.flatMap((low, index) => (rising(index) ? [low, highs[index]] : [highs[index], low])),
    );
    const [low, high] = extent(levels);
    const span = Math.max(high - low, usualHeight) || 1;
    const { pen, width, height } = surface(this.canvas);
    const y = (index) => height * (0.5 + (0.92 * ((low + high) / 2 - levels[index])) / span);
    plot(pen, colour("N"), 1.3, 0, levels.length - 1, (index) => (width * index) / levels.length, y);
  }
}
