// The banner and the numbers of one device.

import { bannerBadges, rateTone } from "./alerts.js";
import { byId, fill, percent, setText, whole } from "./dom.js";

const TRUSTED_QUALITY = 0.5;
const LOW_BATTERY = 15;
const FIGURES = ["pr", "qrs", "qtc", "ectopic_burden", "rmssd", "sdnn"];

export function showBattery(node, battery) {
  setText(node, battery == null ? "" : `battery ${battery}%`);
  node.classList.toggle("low", battery != null && battery <= LOW_BATTERY);
}

function showLimits(limits) {
  byId("limits").hidden = !limits;
  const { low, high, profile } = limits ?? {};
  setText(byId("high"), String(high ?? "off"));
  setText(byId("low"), String(low ?? "off"));
  const gradual = profile === "active" ? ": a gradual sinus rate is no alert" : "";
  setText(byId("profile"), profile ? `${profile} profile${gradual}` : "");
}

function showQuality(quality) {
  const poor = quality < TRUSTED_QUALITY;
  setText(byId("quality"), percent(quality));
  setText(byId("verdict"), quality === undefined ? "none" : poor ? "poor" : quality < 0.8 ? "fair" : "good");
  byId("signal").classList.toggle("poor", poor);
  [...byId("bars").children].forEach((bar, index) =>
    bar.classList.toggle("lit", quality > (index + 0.5) / 5),
  );
}

/** Without `current` data, no number is better than an old one. */
export function showReadings(view, current) {
  const { alerts } = view;
  const vitals = (current && view.vitals) || {};
  setText(byId("rate"), whole(vitals.heart_rate));
  byId("pulse").dataset.tone = rateTone(alerts);
  for (const name of FIGURES) setText(byId(name), whole(vitals[name]));
  showLimits(view.limits);
  showQuality(vitals.quality);
  showBattery(byId("battery"), view.battery);
  const calm = current ? "No active alert" : "Not monitoring";
  fill(byId("active"), [alerts, calm], () => bannerBadges(alerts, calm));
  byId("acknowledge").hidden = alerts.every((alert) => alert.acknowledged);
}
