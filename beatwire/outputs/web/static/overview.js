// Several devices, in the order beatwire gives: the most urgent first.

import { activeBadges } from "./alerts.js";
import {
  arrange,
  byId,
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

class Tile {
  quality = element("small", "");
  canvas = element("canvas", "");
  rate = element("span", "rate");
  alerts = element("span", "alerts");

  constructor(name) {
    const heading = element("h2", "", element("b", "", name), this.quality);
    this.node = element(
      "a",
      "tile panel",
      heading,
      element("div", "plot", this.canvas),
      this.rate,
      this.alerts,
    );
    this.node.href = `#${new URLSearchParams({ device: name })}`;
  }

  showReadings(connected) {
    const { state, age, alerts } = this.bed;
    const vitals = (connected && this.bed.vitals) || {};
    const notes = {
      live: `signal ${percent(vitals.quality)}`,
      silent: `no data for ${duration(age)}`,
      ended: "stream ended",
    };
    const calm = connected && state === "live" ? "No active alert" : "Not monitoring";
    setText(this.rate, whole(vitals.heart_rate));
    setText(this.quality, notes[state]);
    fill(this.alerts, [alerts, calm], () => activeBadges(alerts, calm));
    this.node.classList.toggle("unseen", state !== "live");
    this.node.dataset.severity = alerts[0]?.severity ?? "";
  }

  draw() {
    const { lows, highs, height: usualHeight } = this.bed;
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

export class Overview {
  tiles = new Map();

  update({ found, tiles }, devices, missing) {
    this.tiles = new Map(
      tiles.map((bed) => [bed.name, Object.assign(this.tiles.get(bed.name) ?? new Tile(bed.name), { bed })]),
    );
    arrange(
      byId("tiles"),
      [...this.tiles.values()].map(({ node }) => node),
    );
    for (const tile of this.tiles.values()) tile.draw();
    let text =
      found > tiles.length
        ? `The ${tiles.length} most urgent of ${found.toLocaleString()}`
        : "Most urgent first";
    if (!found) text = devices ? "No device has such a name" : "Waiting for a device…";
    setText(byId("found"), missing === null ? text : `Waiting for ${missing}…`);
  }

  showReadings(connected) {
    for (const tile of this.tiles.values()) tile.showReadings(connected);
  }
}
