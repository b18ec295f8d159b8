// Keeps asking beatwire for news, shows the right screen, and says when what it shows is old.

import { briefEnding } from "./alerts.js";
import { Refusal, ask, hasToken, setToken, takeTokenFromLink } from "./api.js";
import { DeviceScreen } from "./device.js";
import { byId, duration, pause, setText } from "./dom.js";
import { Overview } from "./overview.js";
import { Sound } from "./sound.js";

const LOST_AFTER_S = 3;
const RETRY_MS = 1000;

const deviceScreen = new DeviceScreen();
const overview = new Overview();
const sound = new Sound(byId("sound"));
let state = null; // the last answer
let answered = Date.now(); // by the wall clock, which also runs while a phone sleeps
let locked = false;
let wasLost = false;

const seconds = () => performance.now() / 1000;
const chosenDevice = () => new URLSearchParams(location.hash.slice(1)).get("device");

/** The status word, and the notice that goes with it when the data is not live. */
function judge(lost, quiet) {
  if (locked) return ["Locked"];
  if (state?.finished) return ["Ended", "Monitoring has ended. This is not live."];
  if (lost)
    return ["Offline", `No connection to beatwire for ${duration(quiet)}. This is not live. Reconnecting…`];
  if (state?.view?.state === "ended") return ["Ended", "This device's stream has ended. This is not live."];
  if (state?.view?.state === "absent")
    return [
      "Absent",
      "This device has not been seen since beatwire restarted. Its earlier alerts are listed.",
    ];
  if (state?.view?.state === "silent")
    return ["No data", `No data from this device for ${duration(state.view.age)}. This is not live.`];
  if (!state?.devices) return [state ? "Waiting" : "Connecting"];
  return [state.view?.started === null ? "Replay" : "Live"];
}

function refresh() {
  const quiet = Math.abs(Date.now() - answered) / 1000;
  const lost = quiet > LOST_AFTER_S && !state?.finished;
  const [status, notice] = judge(lost, quiet);
  setText(byId("status"), status);
  setText(byId("stale"), notice ?? "");
  byId("stale").hidden = !notice;
  document.body.classList.toggle("stale", Boolean(notice) || locked);
  if (lost && !wasLost) deviceScreen.returnToLive();
  wasLost = lost;
  if (!state) return;

  if (state.view) deviceScreen.showReadings(!notice);
  else overview.showReadings(!notice);
  const alarm = state.alarm !== "critical" && lost ? "warning" : state.alarm;
  sound.call(state.finished ? null : alarm, seconds());
  const [alert] = (state.view ?? state.overview.tiles[0])?.alerts ?? [];
  const headline = notice ? status : alert && `${alert.mark} ${alert.title} ${alert.ending ?? ""}`.trim();
  document.title = [headline, state.view?.name, "beatwire"].filter(Boolean).join(" · ");
}

function showScreen() {
  byId("unlock").hidden = !locked;
  byId("device").hidden = locked || !state?.view;
  byId("overview").hidden = locked || !state?.overview;
}

/** Another device's alarm is named here, and takes its colour only if it is graver than this one's. */
function showWayBack(tally, alert) {
  const words = alert && [`${alert.device}:`, alert.mark, alert.title, briefEnding(alert)];
  const news = words?.filter(Boolean).join(" ");
  setText(byId("all"), news ? `‹ ${news} · ${tally}` : `‹ ${tally}`);
  byId("all").className = alert?.graver
    ? `button badge leading calling ${alert.tone} ${alert.phase}`
    : "button";
}

function accept(answer) {
  [state, locked] = [answer, false];
  const { view, devices, alerting, elsewhere } = state;
  showScreen();
  const tally = `${devices.toLocaleString()} device${devices === 1 ? "" : "s"}${alerting ? `, ${alerting.toLocaleString()} alerting` : ""}`;
  setText(byId("name"), view ? view.name : tally);
  byId("all").hidden = !view || devices < 2;
  showWayBack(tally, elsewhere);
  byId("clock").hidden = !view;
  if (view) {
    overview.leave();
    return deviceScreen.update(view, seconds());
  }
  deviceScreen.leave();
  overview.update(state.overview, devices, chosenDevice());
}

async function askForNews() {
  takeTokenFromLink();
  const device = chosenDevice();
  const keep = overview.pointedAt;
  const query = {
    ...(device !== null && { device }),
    ...(keep !== undefined && { keep }),
    search: byId("search").value,
    ...deviceScreen.cursor,
  };
  try {
    return await ask("state", query);
  } catch (error) {
    if (error instanceof Refusal && error.status === 401) {
      locked = true;
      setText(byId("refusal"), hasToken() ? "That token was refused." : "");
      showScreen();
    }
    return null;
  }
}

/** One question at a time: a slow page simply asks less often, and gets more in each answer. */
async function keepAsking() {
  for (;;) {
    const answer = await askForNews();
    if (!answer) {
      await pause(RETRY_MS);
      continue;
    }
    try {
      accept(answer);
      answered = Date.now(); // only now: an answer that could not be shown must leave the page stale
      refresh();
    } catch (error) {
      reportError(error);
    }
  }
}

function animate(before) {
  requestAnimationFrame((milliseconds) => {
    const now = milliseconds / 1000;
    animate(now);
    if (deviceScreen.view && !locked) deviceScreen.animate(now, Math.max(now - before, 0));
  });
}

byId("unlock").addEventListener("submit", (submit) => {
  submit.preventDefault();
  setToken(byId("token").value);
  byId("unlock").reset();
});
setInterval(refresh, 500);
animate(seconds());
keepAsking();
