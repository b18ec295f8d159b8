// The strip around an alert, in a dialog.

import { badge, describeLength } from "./alerts.js";
import { Refusal, ask } from "./api.js";
import { BeatPanel } from "./beat.js";
import { byId, clock, colour, pause, setText } from "./dom.js";
import { Paper } from "./paper.js";
import { Signal } from "./signal.js";

const REFRESH_MS = 1000;

export class Review {
  strips = new Map(); // by alert; null when beatwire has let one go
  episode = null;
  panel = new BeatPanel(byId("review-beat"));
  paper = new Paper(byId("strip"), (beat) => this.select(beat));

  /** Fetch listed strips one by one, so that they still open after beatwire has stopped. */
  async stock(device, episodes) {
    const listed = new Set(episodes.map(({ id }) => id));
    for (const id of this.strips.keys()) if (!listed.has(id)) this.strips.delete(id);
    if (this.stocking) return;
    this.stocking = true;
    for (const { id } of episodes) if (!(await this.load(device, id))) break;
    setTimeout(() => (this.stocking = false), REFRESH_MS / 2);
  }

  /** Whether beatwire could be reached, or did not need to be. */
  async load(device, id) {
    if (this.strips.get(id) === null || this.strips.get(id)?.complete) return true;
    try {
      this.strips.set(id, await ask("strip", { device, alert: id }));
    } catch (error) {
      if (!(error instanceof Refusal && error.status === 404)) return false;
      this.strips.set(id, null);
    }
    return true;
  }

  async open(device, episode) {
    this.episode = episode;
    const facts = [
      device,
      `from ${clock(episode.onset, episode.started)}`,
      describeLength(episode),
      episode.evidence,
    ];
    byId("review-title").replaceChildren(badge(episode));
    setText(byId("review-facts"), facts.filter(Boolean).join(" · "));
    this.panel.clear();
    this.signal = null;
    this.show("Fetching the strip…");
    byId("review").showModal();
    do {
      const reached = await this.load(device, episode.id);
      if (this.episode !== episode) return;
      this.show(
        reached ? "This strip is no longer kept." : "The strip cannot be fetched without a connection.",
      );
      if (this.strips.get(episode.id)?.complete) return;
      await pause(REFRESH_MS);
    } while (byId("review").open);
  }

  close() {
    byId("review").close();
  }

  show(excuse) {
    const strip = this.strips.get(this.episode.id);
    setText(byId("review-problem"), excuse);
    byId("review-problem").hidden = Boolean(strip);
    byId("review-scroll").hidden = byId("review-beat").hidden = !strip;
    if (!strip || !byId("review").open) return;
    const fresh = !this.signal;
    this.signal = new Signal(strip);
    const { beats, end } = this.signal;
    const from = this.signal.timeAt(0);
    const fitted = this.paper.fit(end - from, byId("review-scroll").clientWidth);
    // Begin at the onset or, when that lies before the strip, near the beats that raised the alert.
    const focus = this.episode.onset >= from ? this.episode.onset : this.episode.time - 2;
    const since = beats.filter((beat) => beat.time >= focus - 0.05);
    this.select(this.panel.beat ?? since.find(({ label }) => label !== "N") ?? since[0] ?? beats.at(-1));
    if (fresh && !fitted) byId("review-scroll").scrollLeft = (focus - 1 - from) * this.paper.pixelsASecond;
  }

  select(beat) {
    const { signal, episode } = this;
    if (beat) this.panel.show(beat, signal, episode.started);
    const { pen, height, xAt } = this.paper.draw(signal, signal.end, beat);
    pen.fillStyle = colour("dim");
    for (let second = Math.ceil(signal.timeAt(0)); second < signal.end - 0.5; second += 2) {
      pen.fillText(clock(second, episode.started), xAt(second) + 3, height - 5);
    }
    pen.fillStyle = colour("text");
    for (const [name, moment, rise] of [
      ["onset", episode.onset, 36],
      ["alert", episode.time, 22],
    ]) {
      pen.fillRect(xAt(moment), height - rise - 10, 1, rise + 10);
      pen.fillText(name, xAt(moment) + 4, height - rise);
    }
  }
}
