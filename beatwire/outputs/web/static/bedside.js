// One device in full.

import { activeBadges, episodeRow } from "./alerts.js";
import { ask } from "./api.js";
import { BeatPanel, LABEL_NAMES } from "./beat.js";
import { arrange, byId, clock, element, fill, percent, setText, whole } from "./dom.js";
import { Paper } from "./paper.js";
import { Review } from "./review.js";
import { Playhead, Signal } from "./signal.js";
import { Trend } from "./trend.js";

const DWELL_S = 3; // how long the beat panel rests on a beat that nobody chose
const TRUSTED_QUALITY = 0.5;

export class Bedside {
  bed = null;
  panel = new BeatPanel(byId("beat"));
  papers = ["trace", "history"].map((id) => new Paper(byId(id), (beat) => this.choose(beat)));
  review = new Review();
  rows = new Map();

  constructor() {
    byId("freeze").addEventListener("click", () => this.freeze(!this.frozen));
    this.panel.part(".follow").addEventListener("click", () => this.choose(null));
    byId("acknowledge").addEventListener("click", () => this.acknowledge());
    new ResizeObserver(() => this.trend?.draw()).observe(byId("trend"));
    addEventListener("resize", () => (this.drawn = null));
  }

  /** Tells beatwire how much of the stream is already here. */
  get cursor() {
    return this.bed ? { id: this.bed.id, ...this.bed.cursor } : {};
  }

  update(bed, now) {
    const fresh = bed.id !== this.bed?.id;
    if (fresh) this.begin(bed);
    else this.signal.add(bed);
    if (!fresh && bed.peak !== this.bed.peak) byId("heart").animate({ opacity: [1, 1, 0.3] }, 350);
    const urgent = ({ id, severity }) =>
      severity === "critical" && !this.bed?.alerts.some((old) => old.id === id);
    if (bed.alerts.some(urgent)) this.returnToLive();
    this.bed = bed;
    this.drawn = null;
    this.playhead.arrive(this.signal.end, now);
    this.trend.add(bed.trend);
    if (fresh || bed.trend.rates.length) this.trend.draw();
    if (bed.episodes) this.listEpisodes(bed.episodes);
    this.review.stock(bed.name, this.episodes);
    this.showCounts(bed.counts);
    this.follow(now);
  }

  begin(bed) {
    Object.assign(this, {
      signal: new Signal(bed),
      playhead: new Playhead(),
      trend: new Trend(),
      followed: -Infinity,
    });
    for (const paper of this.papers) paper.range = null;
    this.panel.clear();
    this.choose(null);
    this.freeze(false);
  }

  leave() {
    this.bed = null;
    this.review.close();
  }

  /** Nothing may cover a new emergency, or a lost connection. */
  returnToLive() {
    this.freeze(false);
    this.review.close();
  }

  /** The numbers and the banner. Without `current` data, no number is better than an old one. */
  showReadings(current) {
    const { alerts, started } = this.bed;
    const vitals = (current && this.bed.vitals) || {};
    setText(byId("clock"), clock(this.signal.end, started));
    setText(byId("rate"), whole(vitals.heart_rate));
    for (const name of ["ectopic_burden", "rmssd", "sdnn"]) setText(byId(name), whole(vitals[name]));
    const { quality } = vitals;
    const poor = quality < TRUSTED_QUALITY;
    setText(byId("quality"), percent(quality));
    setText(
      byId("verdict"),
      quality === undefined ? "none" : poor ? "poor" : quality < 0.8 ? "fair" : "good",
    );
    byId("signal").classList.toggle("poor", poor);
    [...byId("bars").children].forEach((bar, index) =>
      bar.classList.toggle("lit", quality > (index + 0.5) / 5),
    );
    const calm = current ? "No active alert" : "Not monitoring";
    fill(byId("active"), [alerts, calm], () => activeBadges(alerts, calm));
    byId("acknowledge").hidden = alerts.every((alert) => alert.acknowledged);
  }

  showCounts(counts) {
    fill(byId("counts"), counts, () =>
      Object.entries(counts).map(([label, count]) => {
        const node = element("span", "", element("b", "", label), count.toLocaleString());
        node.dataset.label = label;
        node.title = `${LABEL_NAMES[label]} beats`;
        return node;
      }),
    );
  }

  listEpisodes(episodes) {
    const { name } = this.bed;
    const entries = episodes.map((episode) => {
      const key = JSON.stringify(episode);
      return [key, this.rows.get(key) ?? episodeRow(episode, () => this.review.open(name, episode))];
    });
    Object.assign(this, { episodes, rows: new Map(entries) });
    arrange(byId("episodes"), [...this.rows.values()]);
  }

  async acknowledge() {
    const alerts = this.bed.alerts.map(({ id }) => ["alert", id]);
    // On failure the alert goes on calling, and the page already says that the connection is lost.
    await ask("acknowledge", [["device", this.bed.name], ...alerts], "POST").catch(() => {});
  }

  choose(beat) {
    this.chosen = beat;
    this.drawn = null;
    this.panel.part(".follow").hidden = !beat;
    if (beat) this.panel.show(beat, this.frozen?.signal ?? this.signal, this.bed.started);
  }

  /** Until a beat is chosen, explain the latest, and an unusual one for preference. */
  follow(now) {
    if (this.chosen || this.frozen || now - this.followed < DWELL_S) return;
    const edge = this.playhead.time;
    const recent = this.signal.beats.filter(({ time }) => time > edge - DWELL_S - 1 && time < edge - 0.4);
    const beat = recent.findLast(({ label }) => label !== "N") ?? recent.at(-1);
    if (!beat) return;
    this.followed = now;
    this.panel.show(beat, this.signal, this.bed.started, " · select any beat on the trace");
  }

  freeze(on) {
    this.frozen = on ? { signal: this.signal.copy(), time: this.playhead.time } : null;
    byId("freeze").setAttribute("aria-pressed", on);
    setText(byId("freeze"), on ? "Frozen: resume" : "Freeze");
  }

  animate(now, elapsed) {
    const live = { signal: this.signal, time: this.playhead.advance(now, elapsed) };
    const { signal, time } = this.frozen ?? live;
    if (time === this.drawn) return;
    this.drawn = time;
    for (const paper of this.papers) paper.draw(signal, time, this.panel.beat, Math.min(4 * elapsed, 0.9));
  }
}
