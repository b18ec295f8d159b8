// Alarm tones. Each severity has its own rhythm, so it can be told without looking.

const PATTERNS = {
  critical: { hertz: 880, pulses: [0, 0.2, 0.4, 0.85, 1.05], every: 3 },
  warning: { hertz: 660, pulses: [0, 0.35, 0.7], every: 12 },
  info: { hertz: 520, pulses: [0], every: 30 },
};
const PULSE_S = 0.15;

export class Sound {
  context = null;
  played = {}; // when each severity last sounded

  /** Browsers allow sound only after a click, so it starts off. */
  constructor(button) {
    button.addEventListener("click", () => {
      this.context?.close();
      this.context = this.context ? null : new AudioContext();
      this.played = {};
      button.setAttribute("aria-pressed", Boolean(this.context));
      button.textContent = this.context ? "Sound on" : "Sound off";
      if (this.context) this.play(PATTERNS.info);
    });
  }

  call(severity, now) {
    if (!severity) this.played = {};
    if (!this.context || !severity || now - this.played[severity] < PATTERNS[severity].every) return;
    this.played[severity] = now;
    this.play(PATTERNS[severity]);
  }

  play({ hertz, pulses }) {
    const { context } = this;
    context.resume();
    for (const offset of pulses) {
      const start = context.currentTime + offset;
      const tone = new OscillatorNode(context, { type: "triangle", frequency: hertz });
      const volume = new GainNode(context, { gain: 0 });
      volume.gain.setTargetAtTime(0.4, start, 0.008).setTargetAtTime(0, start + PULSE_S - 0.04, 0.01);
      tone.connect(volume).connect(context.destination);
      tone.start(start);
      tone.stop(start + PULSE_S);
    }
  }
}
