"""Open episodes to and from plain values, so that they can go on in another process."""

from typing import Any

import numpy as np

from beatwire.stream.compiled.jit import Record
from beatwire.stream.events import ALERT_KINDS, Alert
from beatwire.stream.rhythm.alerts import POLICIES
from beatwire.stream.rhythm.evidence.fibrillation import RELAPSE_S
from beatwire.stream.rhythm.rhythms import RHYTHMS
from beatwire.stream.rhythm.signs import TECHNICAL, bits

TIMES, FIGURES = ("onset", "offset", "started"), ("rate", "beats", "waves")
TOTALS = ("seconds", "intervals", "ventricular")
RATE_GRACE_S = 15.0  # a rate or a pattern takes some beats to show again


def save_episodes(state: Record) -> list[dict[str, Any]]:
    alerts, saved = state["alerts"], []
    for at, kind in enumerate(ALERT_KINDS):
        if alerts["open"] >> at & 1:
            episode = alerts["episodes"][at]
            entry = {name: episode[name].item() for name in TIMES + FIGURES if np.isfinite(episode[name])}
            entry |= {
                name: max(episode["last"][name].item() - episode["first"][name].item(), 0) for name in TOTALS
            }
            if kind == "ventricular_tachycardia":
                entry["shape"] = state["ventricular_run"]["shape"].tolist()
            saved.append({"kind": kind, **entry})
    return saved


def reopen_episodes(state: Record, saved: list[dict[str, Any]], now: float) -> list[Alert]:
    """Each goes on until the new samples show otherwise. Return the starts of those that are not muted."""
    alerts, silence, starts = state["alerts"], state["silence"], []
    silence["watched_since"] = state["visibility"]["good_until"] = state["visibility"]["last_seen"] = now
    silence["qrs_height"] = state["wearer"]["height"]
    # The totals go on from the largest episode's, so that each can count from its own beginning.
    totals = state["history"]["beats"]["totals"]
    for name in TOTALS:
        totals[name] = max((entry.get(name, 0) for entry in saved), default=0)
    for entry in saved:
        kind, onset = entry["kind"], float(entry["onset"])
        at = ALERT_KINDS.index(kind)
        episode, condition = alerts["episodes"][at], state["signs"]["conditions"][at]
        for name in TIMES + FIGURES:
            episode[name] = entry.get(name, onset if name in TIMES else np.nan)
        for name in TOTALS:
            episode["last"][name] = totals[name][0]
            episode["first"][name] = totals[name][0] - entry.get(name, 0)
        episode["last_due"] = now + (0.0 if bits(kind) & TECHNICAL else RATE_GRACE_S)
        condition["onset"], condition["until"] = onset, episode["offset"]
        alerts["open"] |= 1 << at
        state["rates"]["jumped"] |= not bits(kind) & TECHNICAL and POLICIES[kind].severity != "info"
        if kind in RHYTHMS:
            _resume_rhythm(state, entry, now)
        if not alerts["muted"] >> at & 1:
            rate, beats = entry.get("rate"), entry.get("beats")
            figures = (rate and round(rate, 3), beats and int(beats))
            starts.append(
                Alert(kind, "start", POLICIES[kind].severity, entry.get("started", onset), onset, *figures)
            )
    return starts


def _resume_rhythm(state: Record, entry: dict[str, Any], now: float) -> None:
    kind = entry["kind"]
    state["rhythm"] = list(RHYTHMS).index(kind)
    if kind in ("ventricular_fibrillation", "atrial_fibrillation"):
        cusum = state["fibrillation" if kind.startswith("v") else "atrial"]["cusum"]
        cusum["convinced"], cusum["since"], cusum["until"] = True, entry["onset"], now
        state["atrial"]["last_usable"] = now
        state["fibrillation"]["wary_until"] = now + RELAPSE_S * kind.startswith("v")
        state["signs"]["bits"] |= bits(kind)
    if np.shape(entry.get("shape", ())) == state["ventricular_run"]["shape"].shape:
        state["ventricular_run"]["shape"] = entry["shape"]
