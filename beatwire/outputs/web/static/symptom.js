// The button that marks the moment of a symptom.

import { Refusal, ask } from "./api.js";
import { byId, clock, setText } from "./dom.js";

const CONFIRM_MS = 8000;

export class SymptomForm {
  device = null;

  constructor() {
    byId("symptom").addEventListener("submit", (submit) => {
      submit.preventDefault();
      this.send();
    });
  }

  /** A note typed for one wearer must not go to the next. */
  watch(device) {
    if (device === this.device) return;
    this.device = device;
    byId("symptom").reset();
    this.say("");
  }

  async send() {
    if (this.sending) return;
    this.sending = true;
    try {
      const { time, started } = await ask("mark", { device: this.device }, "POST", byId("note").value);
      byId("symptom").reset();
      this.say(`✓ Marked at ${clock(time, started)}`);
      this.timer = setTimeout(() => this.say(""), CONFIRM_MS);
    } catch (error) {
      this.say(
        error instanceof Refusal ? `Not marked. ${error.message}` : "Not marked: beatwire did not answer.",
      );
    }
    this.sending = false;
  }

  say(text) {
    clearTimeout(this.timer);
    setText(byId("marked"), text);
  }
}
