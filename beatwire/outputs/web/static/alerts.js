// Alerts in words: the badges of those now showing, and the rows of the list.

import { element, moment } from "./dom.js";

const BRIEF_ENDINGS = {
  recovered: "ended",
  replaced: "replaced",
  unseen: "end not seen",
  stopped: "end not seen",
};

/** Where there is no room for the whole of how an episode ended. Empty while it lasts. */
export const briefEnding = ({ reason }) => BRIEF_ENDINGS[reason] ?? "";

export function badge(alert, ...notes) {
  const note = notes.filter(Boolean).join(" · ");
  const title = element("span", "what", `${alert.mark} ${alert.title} `);
  return element(
    "span",
    `badge ${alert.tone} ${alert.phase ?? ""}`,
    title,
    note && element("small", "", note),
  );
}

/** One for each kind, however many of its episodes await acknowledgement. beatwire puts the leading one first. */
export function kindsOf(alerts) {
  return alerts
    .filter((alert, index) => alerts.findIndex(({ title }) => title === alert.title) === index)
    .map((alert) => ({
      ...alert,
      acknowledged: alerts.every(({ title, acknowledged }) => title !== alert.title || acknowledged),
    }));
}

/** Not the evidence: a rate from when the alert was raised would pass for the present one. */
function describeState({ phase, momentary, onset, started, ending, late, acknowledged }) {
  const when = moment(onset, started);
  const state = phase === "ongoing" ? `${momentary ? "first at" : "since"} ${when}` : `at ${when}, ${ending}`;
  return [state, late && "reported late", acknowledged && "✓ acknowledged"].filter(Boolean).join(" · ");
}

/** The one alert that is filled with its colour, and flashes until it is acknowledged. */
export function leadingBadge(alert, note = describeState(alert)) {
  const node = badge(alert, note);
  node.classList.add("leading");
  node.classList.toggle("calling", !alert.acknowledged);
  return node;
}

export function bannerBadges(alerts, calmText) {
  const [leading, ...others] = kindsOf(alerts);
  if (!leading) return [element("span", "calm", calmText)];
  const lesser = others.map((alert) => badge(alert, briefEnding(alert), alert.acknowledged && "✓"));
  return [leadingBadge(leading), ...(lesser.length ? [element("span", "lesser", ...lesser)] : [])];
}

/** The colour of the heart rate: that of the leading alarm, while it lasts. */
export function rateTone(alerts) {
  return alerts.find(({ phase, tone }) => phase === "ongoing" && tone !== "info")?.tone ?? "";
}

export function episodeRow(entry, onOpen) {
  const facts = [
    entry.acknowledged && "✓",
    entry.length,
    entry.length && "·",
    moment(entry.onset, entry.started),
  ];
  const detail =
    entry.note || (entry.late && "reported late") || (entry.reason !== "recovered" && briefEnding(entry));
  const button = element(
    "button",
    "",
    element("span", `badge ${entry.tone} ${entry.phase === "ongoing" ? "ongoing leading" : ""}`, entry.mark),
    element("span", "title", entry.title, detail ? element("small", "", detail) : ""),
    element("small", "", facts.filter(Boolean).join(" ")),
  );
  button.addEventListener("click", onOpen);
  return element("li", "", button);
}
