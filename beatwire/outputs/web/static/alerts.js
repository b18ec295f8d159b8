// Alerts in words: the badges of those now showing, and the rows of the list.

import { clock, duration, element } from "./dom.js";

export function badge(alert, ...notes) {
  const note = notes.filter(Boolean).join(" · ");
  const text = `${alert.mark} ${alert.title} `;
  return element("span", `badge ${alert.severity}`, text, note && element("small", "", note));
}

/** One badge for each kind, however many of its episodes await acknowledgement. */
export function activeBadges(alerts, calmText) {
  const kinds = alerts.filter(
    (alert, index) => alerts.findIndex(({ title }) => title === alert.title) === index,
  );
  const badges = kinds.map((alert) => {
    const calling = alerts.some(({ title, acknowledged }) => title === alert.title && !acknowledged);
    // Not the evidence: a rate from when the alert was raised would pass for the present one.
    const onset = clock(alert.onset, alert.started);
    const when =
      alert.ended === null
        ? `since ${onset}`
        : `at ${onset}, ${alert.interrupted ? "end not seen" : "ended"}`;
    const node = badge(alert, when, !calling && "✓ acknowledged");
    node.classList.toggle("calling", calling);
    return node;
  });
  return badges.length ? badges : [element("span", "calm", calmText)];
}

export function describeLength({ onset, ended, interrupted }) {
  return ended === null ? "ongoing" : `${duration(ended - onset)}${interrupted ? " or more" : ""}`;
}

export function episodeRow(episode, onOpen) {
  const button = element(
    "button",
    "",
    element("span", `badge ${episode.severity}`, episode.mark),
    element("span", "title", episode.title),
    element(
      "small",
      "",
      `${episode.acknowledged ? "✓ " : ""}${describeLength(episode)} · ${clock(episode.onset, episode.started)}`,
    ),
  );
  button.addEventListener("click", onOpen);
  return element("li", "", button);
}
