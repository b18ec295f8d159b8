"""Sets a patient's own beats to new rhythms that the databases hold too little of."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from beatwire.models.training.scenes import Scene
from beatwire.stream.feed import Samples

QRS_S = 0.07  # on either side of R; never stretched


class Step(NamedTuple):
    rr: float
    label: str  # "" for a P wave that is not conducted
    source: int  # the beat to copy
    p_wave: float = 1.0  # its size; negative from an ectopic focus


def _script(scene: Scene, rng: np.random.Generator, stops: bool) -> Iterator[Step]:
    rr_before, rr_after = np.diff(scene.times, prepend=0), np.diff(scene.times, append=scene.duration)
    roomy = (rr_after > 0.5) & (scene.times > 0.5) & (scene.times < scene.duration - 1)
    usual = "Q" if np.mean(scene.labels == "Q") > 0.5 else "N"
    normal = np.flatnonzero(roomy & (scene.labels == usual) & (rr_before > 0.5))
    ventricular = np.flatnonzero(roomy & (scene.labels == "V"))
    if len(normal) < 5:
        return
    sinus = float(
        np.exp(rng.uniform(np.log(0.26), np.log(2.2)) if rng.random() < 0.3 else rng.normal(-0.15, 0.25))
    )
    breathing, breath = rng.uniform(0, 0.14) * rng.random() * min(sinus, 1), rng.uniform(0.8, 1.8)
    focus = rng.choice([-1.0, -0.5, 0.0, 0.4])
    kinds = ["none", "pause", "stop" if stops else "none", "ventricular" if len(ventricular) else "none"]
    kinds += ["atrial", "atrial", "fibrillation"] if usual == "N" and sinus > 0.5 else []
    kind, restless = rng.choice(kinds), rng.random() < 0.35
    phase = 0.0
    for spell in range(10_000):
        for _ in range(rng.integers(1, 4) if restless and spell and kind != "stop" else rng.integers(8, 40)):
            phase += breath
            yield Step(
                sinus * (1 + breathing * np.sin(phase) + rng.normal(0, 0.012)), usual, rng.choice(normal)
            )
        sinus *= float(np.exp(rng.normal(0, 0.03)))
        run = int(np.exp(rng.uniform(0, 2.5 if restless else 3.8)))
        if kind == "pause" and rng.random() < 0.4:
            blocked = rng.random() < 0.5
            yield Step(sinus * (1 if blocked else rng.uniform(0.4, 1.5)), "", rng.choice(normal), blocked)
        elif kind == "stop":
            atria = float(rng.random() < 0.4)
            yield from (
                Step(sinus, "", rng.choice(normal), atria) for _ in range(int(rng.uniform(3, 25) / sinus))
            )
        elif kind == "ventricular":
            rr, source = min(rng.uniform(0.24, 0.58), 0.85 * sinus + 0.05), rng.choice(ventricular)
            yield from (Step(rr * rng.normal(1, 0.03), "V", source, 0) for _ in range(run))
            yield Step(sinus * rng.uniform(1, 1.6), usual, rng.choice(normal))
        elif kind == "atrial":
            rr = max(sinus * rng.uniform(0.4, 0.75), 0.29)
            yield from (Step(rr * rng.normal(1, 0.035), "S", rng.choice(normal), focus) for _ in range(run))
            yield Step(sinus * rng.uniform(1, 1.35), usual, rng.choice(normal))
        elif kind == "fibrillation":
            mean = sinus * rng.uniform(0.6, 1.0)
            for _ in range(rng.integers(60, 300)):
                yield Step(0.27 + (mean - 0.25) * rng.gamma(7, 1 / 7), usual, rng.choice(normal), 0)


def _copy_beat(scene: Scene, clock: Samples, step: Step, offsets: Samples) -> Samples:
    time = scene.times[step.source]
    room = (scene.times[step.source + 1] if step.source + 1 < len(scene.times) else np.inf) - time
    before, after = 0.28 if step.p_wave else 0.13, min(0.55, room - 0.2)
    pace = float(
        np.clip(np.sqrt(0.8 / step.rr), 0.9, 1.25 if step.label == "V" else 1.9)
    )  # QT follows the rate
    beyond = np.maximum(np.abs(offsets) - QRS_S, 0) * np.sign(offsets)
    source = offsets + beyond * (pace - 1)
    near = slice(max(round((time - 0.35) * scene.fs), 0), round((time + 0.6) * scene.fs))
    wave = np.interp(time + source, clock[near], scene.signal[near])
    ends = np.interp([time - before, time + after], clock[near], scene.signal[near])
    wave -= np.interp(source, [-before, after], ends)
    wave *= np.interp(source, [-before, -before + 0.02, after - 0.04, after], [0, 1, 1, 0])
    return wave * np.interp(
        source, [-0.1, -0.075], [step.p_wave if step.label != "V" else 1, bool(step.label)]
    )  # type: ignore[no-any-return]


def retime(scene: Scene, rng: np.random.Generator, stops: bool) -> Scene:
    """With `stops`, the heart may stand still. A scene with too few clean beats comes back as it is."""
    signal, clock = np.zeros(len(scene.signal)), scene.clock
    times, labels = [], []
    now = 0.0
    for step in _script(scene, rng, stops):
        now += step.rr
        if now > scene.duration:
            break
        part = slice(max(round((now - 0.32) * scene.fs), 0), round((now + 0.62) * scene.fs))
        if step.label or step.p_wave:
            signal[part] += _copy_beat(scene, clock, step, clock[part] - now)
        if step.label:
            times.append(now)
            labels.append(step.label)
    if not times:
        return scene
    floor = rng.normal(0, scene.qrs_height() * 10 ** rng.uniform(-3.3, -1.9), len(signal))
    return Scene(scene.fs, signal + floor, np.array(times), np.array(labels), [])
