// One device in full.

import { episodeRow } from "./alerts.js";
import { acknowledge } from "./api.js";
import { BeatPanel, LABEL_NAMES } from "./beat.js";
import { arrange, byId, clock, element, fill, setText } from "./dom.js";
import { Freezer } from "./freezer.js";
import { Paper, drawFlags, drawMoments } from "./paper.js";
import { showReadings } from "./readings.js";
import { Review } from "./review.js";
import { Playhead, Signal } from "./signal.js";
import { SymptomForm } from "./symptom.js";
import { Trend } from "./trend.js";

const DWELL_S = 3; // how long the beat panel rests on a beat that nobody chose

export class DeviceScreen {
  view = null;
  panel = new BeatPanel(byId("beat"));
  papers = ["trace", "history"].map((id) => new Paper(byId(id), (beat) => this.choose(beat)));
  review = new Review();
  symptom = new SymptomForm();
  rows = new Map();
  moments = []; // of this stream's symptoms
  freezer = new Freezer(
    this.papers,
    () => ({ signal: this.signal, time: this.playhead.time, view: this.view, moments: this.moments }),
    () => (this.drawn = null),
  );

  constructor() {
    this.panel.part(".follow").addEventListener("click", () => this.choose(null));
    byId("acknowledge").addEventListener("click", () => acknowledge(this.view));
    new ResizeObserver(() => this.trend?.draw()).observe(byId("trend"));
    new ResizeObserver(() => (this.drawn = null)).observe(byId("trace"));
  }

  /** Tells beatwire how much of the stream is already here. */
  get cursor() {
    return this.view ? { id: this.view.id, ...this.view.cursor } : {};
  }

  update(view, now) {
    const fresh = view.id !== this.view?.id;
    if (fresh) this.begin(view);
    else this.signal.add(view);
    if (!fresh && view.peak !== this.view.peak) byId("heart").animate({ opacity: [1, 1, 0.3] }, 350);
    const urgent = ({ id, severity }) =>
      severity === "critical" && !this.view?.alerts.some((old) => old.id === id);
    if (view.alerts.some(urgent)) this.returnToLive();
    this.view = view;
    this.drawn = null;
    this.playhead.arrive(this.signal.end, now);
    this.trend.add(view.trend);
    if (fresh || view.trend.rates.length) this.trend.draw();
    if (view.episodes) this.listEpisodes(view.episodes);
    this.review.stock(view.name, this.episodes);
    this.showCounts(view.counts);
    this.follow(now);
  }

  begin(view) {
    Object.assign(this, {
      signal: new Signal(view),
      playhead: new Playhead(),
      trend: new Trend(),
      followed: -Infinity,
    });
    for (const paper of this.papers) paper.range = null;
    this.panel.clear();
    this.symptom.watch(view.name);
    this.choose(null);
    this.freezer.freeze(false);
  }

  leave() {
    this.view = null;
    this.review.close();
  }

  /** Nothing may cover a new emergency, or a lost connection. */
  returnToLive() {
    this.freezer.freeze(false);
    this.review.close();
  }

  showReadings(current) {
    const { state, started } = this.view;
    setText(byId("clock"), state === "absent" ? "" : clock(this.signal.end, started));
    byId("symptom").querySelector("button").disabled = state === "absent" || state === "ended";
    showReadings(this.view, current);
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
    const { name } = this.view;
    const entries = episodes.map((episode) => {
      const key = JSON.stringify(episode);
      return [key, this.rows.get(key) ?? episodeRow(episode, () => this.review.open(name, episode))];
    });
    Object.assign(this, { episodes, rows: new Map(entries) });
    this.moments = episodes
      .filter(({ tone, stream }) => tone === "symptom" && stream === this.view.id)
      .map(({ time }) => ({ name: "◆ symptom", time }));
    arrange(byId("episodes"), [...this.rows.values()]);
  }

  choose(beat) {
    this.chosen = beat;
    this.drawn = null;
    this.panel.part(".follow").hidden = !beat;
    if (beat) this.panel.show(beat, this.freezer.signal ?? this.signal, this.view.started);
  }

  /** Until a beat is chosen, explain the latest, and an unusual one for preference. */
  follow(now) {
    if (this.chosen || this.freezer.signal || now - this.followed < DWELL_S) return;
    const edge = this.playhead.time;
    const recent = this.signal.beats.filter(({ time }) => time > edge - DWELL_S - 1 && time < edge - 0.4);
    const beat = recent.findLast(({ label }) => label !== "N") ?? recent.at(-1);
    if (!beat) return;
    this.followed = now;
    this.panel.show(beat, this.signal, this.view.started, " · select any beat on the trace");
  }

  animate(now, elapsed) {
    const live = { signal: this.signal, time: this.playhead.advance(now, elapsed) };
    const frozen = Boolean(this.freezer.signal);
    const { signal, time } = frozen ? this.freezer : live;
    if (time === this.drawn) return;
    this.drawn = time;
    const ease = frozen ? 1 : Math.min(4 * elapsed, 0.9);
    const [sheet] = this.papers.map((paper) => paper.draw(signal, time, this.panel.beat, ease));
    if (frozen) drawMoments(sheet, this.view.started, this.moments);
    else drawFlags(sheet, this.moments);
    this.freezer.calipers.draw(sheet);
  }
}
