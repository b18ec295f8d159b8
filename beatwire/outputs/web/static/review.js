// The strip around an alert or a symptom, in a dialog.

import { badge } from "./alerts.js";
import { Refusal, ask } from "./api.js";
import { BeatPanel } from "./beat.js";
import { Calipers } from "./calipers.js";
import { byId, moment, pause, setText } from "./dom.js";
import { Paper, drawMoments } from "./paper.js";
import { savePicture } from "./picture.js";
import { Signal } from "./signal.js";

const REFRESH_MS = 1000;

function describe({ tone, onset, started, length, phase, ending, evidence, note }) {
  const when = `${tone === "symptom" ? "at" : "from"} ${moment(onset, started)}`;
  return [when, length, phase !== "ongoing" && ending, evidence, note && `“${note}”`]
    .filter(Boolean)
    .join(" · ");
}

function whyNoStrip({ past, late }) {
  if (late) return "This was found in a backlog, of which no strip is kept.";
  return past ? "Strips are not kept across a restart." : "This strip is no longer kept.";
}

export class Review {
  strips = new Map(); // by alert; null when beatwire has let one go
  episode = null;
  panel = new BeatPanel(byId("review-beat"));
  paper = new Paper(byId("strip"), (beat) => this.select(beat));
  calipers = new Calipers(byId("review-calipers"), byId("review-measure"), this.paper, () => this.draw());

  constructor() {
    byId("review-save").addEventListener("click", () => this.save());
  }

  /** Fetch listed strips one by one, so that they still open after beatwire has stopped. */
  async stock(device, episodes) {
    const shown = episodes.find(({ id }) => id === this.episode?.id);
    if (shown) this.showFacts(device, shown); // it may end while its strip is open
    const listed = new Set(episodes.map(({ id }) => id));
    for (const id of this.strips.keys()) if (!listed.has(id)) this.strips.delete(id);
    if (this.stocking) return;
    this.stocking = true;
    for (const { id, past } of episodes) if (!past && !(await this.load(device, id))) break;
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

  showFacts(device, episode) {
    Object.assign(this, { device, episode });
    setText(byId("review-facts"), `${device} · ${describe(episode)}`);
  }

  async open(device, episode) {
    this.showFacts(device, episode);
    byId("review-title").replaceChildren(badge({ ...episode, phase: "" }));
    this.panel.clear();
    this.signal = this.paper.goal = null;
    this.calipers.set(null);
    this.show("Fetching the strip…");
    byId("review").showModal();
    do {
      const reached = await this.load(device, episode.id);
      if (this.episode.id !== episode.id) return;
      this.show(reached ? whyNoStrip(episode) : "The strip cannot be fetched without a connection.");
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
    for (const part of ["scroll", "beat", "tools"]) byId(`review-${part}`).hidden = !strip;
    if (!strip || !byId("review").open) return;
    const fresh = !this.signal;
    this.signal = new Signal(strip);
    const { beats, end } = this.signal;
    const from = this.signal.timeAt(0);
    const fitted = this.paper.fit(end - from, byId("review-scroll").clientWidth);
    // Begin at the onset or, when that lies before the strip, near the beats that raised the alert.
    const { tone, onset, time } = this.episode;
    const focus = onset >= from && tone !== "symptom" ? onset : time - 2;
    const since = beats.filter((beat) => beat.time >= focus - 0.05);
    this.select(this.panel.beat ?? since.find(({ label }) => label !== "N") ?? since[0] ?? beats.at(-1));
    if (fresh && !fitted) byId("review-scroll").scrollLeft = (focus - 1 - from) * this.paper.pixelsASecond;
  }

  get moments() {
    const { tone, onset, time } = this.episode;
    if (tone === "symptom") return [{ name: "◆ symptom", time }];
    return [
      { name: "onset", time: onset },
      { name: "alert", time },
    ];
  }

  select(beat) {
    if (beat) this.panel.show(beat, this.signal, this.episode.started);
    this.draw();
  }

  draw() {
    if (!this.signal) return;
    const sheet = this.paper.draw(this.signal, this.signal.end, this.panel.beat);
    drawMoments(sheet, this.episode.started, this.moments);
    this.calipers.draw(sheet);
  }

  save() {
    const { signal, device, episode, moments, calipers } = this;
    const facts = `${episode.title} ${describe(episode)}`;
    const span = [signal.timeAt(0), signal.end];
    savePicture({ signal, span, device, started: episode.started, facts, moments, calipers });
  }
}
