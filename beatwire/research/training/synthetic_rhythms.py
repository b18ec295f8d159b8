"""Rhythms that the databases hold too little of, written out beat by beat."""

import math
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from beatwire.research.training.excerpts import Excerpt


class PlannedBeat(NamedTuple):
    rr: float
    label: str  # "" for a P wave that is not conducted
    source: int  # the beat to copy
    p_wave: float = 1.0  # its size; negative from an ectopic focus
    stretch: float = 1.0  # of the QRS
    gain: float = 1.0
    skew: float = 0.0  # trades R for S, which changes the shape but not the width
    t_wave: float = 0.0  # added to it, in QRS heights
    harmonics: tuple[complex, ...] = ()  # of a smooth wave, drawn in place of a copied beat
    pr_delay: float = 0.0  # how much earlier than usual its P wave comes
    lobes: tuple[tuple[float, float, float], ...] = ()  # size, time and spread of each in a drawn P wave


PlannedBeats = Iterator[PlannedBeat]


class Heart:
    """Each episode is a method that yields its beats."""

    def __init__(self, excerpt: Excerpt, rng: np.random.Generator) -> None:
        rr_before, rr_after = (
            np.diff(excerpt.times, prepend=0),
            np.diff(excerpt.times, append=excerpt.duration),
        )
        roomy = (rr_after > 0.5) & (excerpt.times > 0.5) & (excerpt.times < excerpt.duration - 1)
        self.rng = rng
        self.usual = "Q" if np.mean(excerpt.labels == "Q") > 0.5 else "N"
        self.normal = np.flatnonzero(roomy & (excerpt.labels == self.usual) & (rr_before > 0.5))
        self.ventricular = np.flatnonzero(roomy & (excerpt.labels == "V"))
        at = np.rint(excerpt.times[self.normal] * excerpt.fs).astype(int)
        around = excerpt.signal[at[:, None] + np.arange(-3, 4) * round(0.01 * excerpt.fs)].mean(axis=1)
        self.polarity = np.sign(np.sum(around - excerpt.signal[at - round(0.09 * excerpt.fs)]))
        self.sinus = float(np.exp(rng.uniform(-1.35, 0.8) if rng.random() < 0.3 else rng.normal(-0.15, 0.25)))
        self.breathing = rng.uniform(0, 0.14) * rng.random() * min(self.sinus, 1)
        self.breath, self.phase = rng.uniform(0.8, 1.8), 0.0
        self.p_wave = rng.uniform(1.5, 4) if rng.random() < 0.12 else 1.0  # in some leads it rivals the QRS
        self.effort = 0.0  # from 0 at rest to 1 at 200 a minute
        # What full effort does to the QRS's size and axis, and to the T wave.
        self.strain = rng.uniform(-0.45, 0.4), rng.normal(0, 0.35), rng.normal(0.05, 0.15)
        self.focus = rng.choice([-1.0, -0.5, 0.0, 0.3])
        # Early beats may meet a bundle branch that has not quite recovered.
        self.aberrancy = (1.0, 1.0, 0.0)
        if rng.random() < 0.5:
            self.aberrancy = (rng.uniform(0.95, 1.25), rng.uniform(0.7, 1.3), rng.normal(0, 0.25))

    def _any_normal(self) -> int:
        return int(self.normal[int(self.rng.random() * len(self.normal))])

    def _count(self, fewest: float, most: float) -> range:
        return range(round(np.exp(self.rng.uniform(np.log(fewest), np.log(most)))))

    def beat(self, cycles: float = 1.0) -> PlannedBeat:
        self.phase += self.breath
        rr = self.sinus * (cycles + self.breathing * math.sin(self.phase) + self.rng.normal(0, 0.012))
        gain, skew, t_wave = (self.effort * change for change in self.strain)
        gain += 0.15 * self.effort * math.sin(0.6 * self.phase)
        return PlannedBeat(rr, self.usual, self._any_normal(), self.p_wave, 1.0, 1 + gain, skew, t_wave)

    def _atrial(self, rr: float, jitter: float) -> PlannedBeat:
        return PlannedBeat(
            max(rr, 0.29) * self.rng.normal(1, jitter), "S", self._any_normal(), self.focus, *self.aberrancy
        )

    def _blocked(self, p_wave: float = 1.0) -> PlannedBeat:
        return self.beat()._replace(label="", p_wave=p_wave)

    def nothing(self) -> PlannedBeats:
        yield self.beat()

    def _reach_rate(self, rr: float, resting: float) -> PlannedBeats:
        change = np.exp(self.rng.uniform(np.log(0.004), np.log(0.05)))
        while abs(self.sinus / rr - 1) > change:
            self.sinus *= 1 + np.sign(rr - self.sinus) * change * self.rng.uniform(0, 2) * min(
                1.5 * self.sinus, 1
            )
            self.effort = min(max((resting - self.sinus) / max(resting - 0.3, 0.3), 0), 1)
            yield self.beat()

    def exercise(self) -> PlannedBeats:
        resting, self.breathing = self.sinus, min(self.breathing, 0.04)
        yield from self._reach_rate(min(self.rng.uniform(0.29, 0.55), resting), resting)
        yield from (self.beat() for _ in self._count(5, 80))
        yield from self._reach_rate(resting, resting)

    def sinus_arrhythmia(self) -> PlannedBeats:
        """The rate of a young heart swings with each breath, and falls faster than it rises."""
        depth, breath_s, phase = self.rng.uniform(0.08, 0.24), self.rng.uniform(3.5, 10), 0.0
        for _ in self._count(30, 120):
            swing = np.sin(phase) + 0.3 * np.sin(2 * phase)
            step = self.beat(1 + depth * min(self.sinus, 1) * swing * self.rng.uniform(0.7, 1.2))
            phase += 2 * np.pi * step.rr / breath_s * self.rng.uniform(0.8, 1.2)
            yield step

    def wenckebach(self) -> PlannedBeats:
        """The PR grows, by less each time, until a P wave is blocked."""
        conducted, longest = self.rng.integers(2, 7), self.rng.uniform(0.06, 0.2)
        easing, varies = self.rng.uniform(0.4, 0.95), self.rng.random() < 0.4
        for _ in self._count(4, 40):
            count = conducted + varies * self.rng.integers(2)
            delays = longest * (1 - easing ** np.arange(count)) / (1 - easing ** (count - 1))
            for delay, growth in zip(delays, np.diff(delays, prepend=0), strict=True):
                yield self.beat(1 + growth / self.sinus)._replace(pr_delay=delay)
            yield self.beat(1 - longest / self.sinus)._replace(label="")

    def sinus_pause(self) -> PlannedBeats:
        yield self.beat(self.rng.uniform(1.3, 2.6))

    def av_block(self) -> PlannedBeats:
        conducted = self.rng.choice([1, 1, 2, 3, 5])
        for _ in self._count(1, 40):
            yield self._blocked()
            yield from (self.beat() for _ in range(conducted))

    def _draw_p_wave(self) -> tuple[tuple[float, float, float], ...]:
        """One lobe for each atrium, and the shallow wave of their recovery."""
        size = np.exp(self.rng.uniform(np.log(0.04), np.log(0.28))) * self.rng.choice([-1, 1, 1, 1])
        second, apart = self.rng.uniform(-1, 1.2), self.rng.uniform(0.015, 0.055)
        size /= 1 + (0.6 * abs(second) if second < 0 or apart < 0.035 else 0)
        spreads = self.rng.uniform(0.011, 0.028, 2)
        recovery = -size * self.rng.uniform(0, 0.2) * self.rng.integers(2)
        return (size, -0.17, spreads[0]), (size * second, apart - 0.17, spreads[1]), (recovery, 0.0, 0.08)

    def standstill(self) -> PlannedBeats:
        p_wave = self.rng.choice([0, 1, 1.5, 2.5]) * self.rng.choice([-1, 1, 1])
        lobes = self._draw_p_wave() if self.rng.random() < 0.7 else ()
        for _ in range(int(self.rng.uniform(3, 18) / self.sinus)):
            yield self._blocked(p_wave)._replace(lobes=lobes)

    def _ventricular(self) -> PlannedBeat:
        """One of the patient's own, or else a normal beat that is widened and turned against its T wave."""
        if len(self.ventricular) and self.rng.random() < 0.8:
            source = int(self.rng.choice(self.ventricular))
            return PlannedBeat(0, "V", source, 0, self.rng.uniform(0.9, 1.15), self.rng.uniform(0.8, 1.25))
        gain = self.rng.uniform(0.7, 2.2) * self.rng.choice([-1, -1, 1])
        stretch = self.rng.uniform(1.0 if gain < 0 else 1.4, 2.0)
        t_wave = -np.sign(gain) * self.polarity * self.rng.uniform(0.15, 0.6)
        return PlannedBeat(0, "V", self._any_normal(), 0, stretch, gain, self.rng.normal(0, 0.5), t_wave)

    def slow_ventricular_run(self) -> PlannedBeats:
        """It may be hardly faster than the sinus node, and may begin late."""
        step, rr = self._ventricular(), min(self.rng.uniform(0.38, 0.6), 1.05 * self.sinus)
        yield step._replace(rr=self.rng.uniform(rr, max(rr, 1.2 * self.sinus)))
        jitter = self.rng.uniform(0.004, 0.03)
        yield from (step._replace(rr=rr * self.rng.normal(1, jitter)) for _ in self._count(15, 150))
        yield self.beat(self.rng.uniform(1, 1.6))

    def ventricular_pattern(self) -> PlannedBeats:
        """Bigeminy or trigeminy, from one focus or two. In some leads it dwarfs the normal beats."""
        size = np.exp(self.rng.uniform(0, 1.7)) if self.rng.random() < 0.4 else 1.0
        foci = [self._ventricular() for _ in range(self.rng.choice([1, 1, 2]))]
        coupling, between = self.rng.uniform(0.55, 0.88), self.rng.choice([0, 0, 0, 1])
        pause = 2 - coupling if self.rng.random() < 0.75 else self.rng.uniform(1, 1.2)
        if self.sinus > 0.8 and self.rng.random() < 0.3:  # it fits between two sinus beats
            coupling = self.rng.uniform(0.45, 0.58)
            pause = 1 - coupling + self.rng.uniform(0, 0.08)
        for turn in self._count(5, 40):
            step = foci[turn % len(foci)]
            rr = max(self.sinus * coupling, 0.3) * self.rng.normal(1, 0.02)
            yield step._replace(rr=rr, gain=size * step.gain, t_wave=size * step.t_wave)
            yield from (self.beat(cycles) for cycles in [pause] + [1] * between)

    def ventricular_run(self) -> PlannedBeats:
        rr, source = (
            min(self.rng.uniform(0.24, 0.58), 0.85 * self.sinus + 0.05),
            self.rng.choice(self.ventricular),
        )
        size = self.rng.uniform(1.1, 1.6), self.rng.uniform(0.6, 1.6)
        yield from (
            PlannedBeat(rr * self.rng.normal(1, 0.03), "V", source, 0, *size) for _ in self._count(2, 120)
        )
        yield self.beat(self.rng.uniform(1, 1.6))

    def ventricular_flutter(self) -> PlannedBeats:
        """So fast and wide that QRS and T merge into one wave."""
        rr = self.rng.uniform(0.22, 0.5)
        gain = np.exp(self.rng.uniform(np.log(0.2), np.log(6))) * self.rng.choice([-1, 1])
        limits = (
            0.55,
            0.25,
            0.1,
            *self.rng.integers(2) * np.array([0.07, 0.06, 0.05]),
        )  # the last make notches
        harmonics = (
            1,
            *(self.rng.uniform(0, most) * np.exp(self.rng.normal(0, 0.9) * 1j) for most in limits),
        )
        for _ in self._count(5, 120):
            yield PlannedBeat(
                rr * self.rng.normal(1, 0.03),
                "V",
                0,
                0,
                1,
                gain * self.rng.normal(1, 0.08),
                harmonics=harmonics,
            )
        yield self.beat(self.rng.uniform(1, 1.6))

    def ventricular_lookalike(self) -> PlannedBeats:
        """In some leads a ventricular beat has nearly the normal QRS, and only its T wave tells."""
        coupling = self.rng.uniform(0.6, 0.92)
        form = self.rng.uniform(0.85, 1.2), self.rng.uniform(0.75, 1.7), self.rng.normal(0, 0.2)
        t_wave = self.rng.uniform(0.15, 0.45) * self.rng.choice([-1, 1])
        for _ in self._count(1, 6):
            yield PlannedBeat(
                self.sinus * coupling * self.rng.normal(1, 0.05), "V", self._any_normal(), 0, *form, t_wave
            )
            yield self.beat(2 - coupling)
            yield from (self.beat() for _ in range(self.rng.integers(4)))

    def atrial_run(self) -> PlannedBeats:
        rr = self.sinus * self.rng.uniform(0.4, 0.75)
        yield from (self._atrial(rr, 0.035) for _ in self._count(1, 25))
        yield self.beat(self.rng.uniform(1, 1.35))

    def atrial_pattern(self) -> PlannedBeats:
        coupling, pause = self.rng.uniform(0.55, 0.9), self.rng.uniform(1, 1.2)
        between = self.rng.choice([0, 0, 1, 2])
        if self.rng.random() < 0.5:  # a focus near the sinus node: barely early, and much the same P wave
            coupling, pause, between, self.focus = (
                self.rng.uniform(0.8, 0.92),
                1.0,
                0,
                self.rng.uniform(0.5, 1),
            )
        for _ in self._count(4, 80):
            yield self._atrial(self.sinus * coupling, 0.015)
            yield from (self.beat(cycles) for cycles in [pause] + [1] * between)

    def atrial_paroxysm(self) -> PlannedBeats:
        rr = min(self.rng.uniform(0.29, 0.5), 0.68 * self.sinus)
        # A lasting tachycardia with a new shape must count as ventricular, so this one keeps near the usual.
        stretch, gain, skew = self.aberrancy
        self.aberrancy = (min(stretch, 1.08), float(np.clip(gain, 0.7, 1.15)), skew)
        yield from (self._atrial(rr, 0.015) for _ in self._count(20, 200))

    def sick_sinus(self) -> PlannedBeats:
        """Bursts from an atrial focus, and a slow sinus node that takes its time after each."""
        self.sinus, rr = self.rng.uniform(1.1, 2.2), self.rng.uniform(0.4, 0.85)
        for _ in self._count(20, 80):
            yield from (self._atrial(min(rr, 0.65 * self.sinus), 0.035) for _ in self._count(1, 14))
            yield from (self.beat(self.rng.uniform(0.85, 1.5)) for _ in self._count(1, 2))

    def fibrillation(self) -> PlannedBeats:
        mean = self.sinus * self.rng.uniform(0.6, 1.0)
        for _ in self._count(60, 300):
            yield PlannedBeat(
                0.27 + (mean - 0.25) * self.rng.gamma(7, 1 / 7), self.usual, self._any_normal(), 0
            )


def plan_beats(excerpt: Excerpt, rng: np.random.Generator, stops: bool) -> PlannedBeats:
    """Sinus rhythm and one kind of episode, by turns. Empty if the excerpt has too few clean beats."""
    if len(excerpt.times) < 5:
        return
    heart = Heart(excerpt, rng)
    if len(heart.normal) < 5:
        return
    episodes = [heart.nothing, *[heart.exercise] * 3, heart.sinus_pause, *[heart.standstill] * 6 * stops]
    episodes += [heart.ventricular_flutter] * (9 if stops else 2)
    episodes += [heart.slow_ventricular_run, heart.ventricular_pattern] * 2
    if len(heart.ventricular):
        episodes += [heart.ventricular_run, heart.ventricular_run, heart.slow_ventricular_run]
    if heart.usual == "N" and heart.sinus > 0.5:
        episodes += [heart.av_block, heart.av_block, heart.atrial_run, *[heart.atrial_pattern] * 2]
        episodes += [heart.atrial_paroxysm, heart.atrial_paroxysm, heart.ventricular_lookalike]
        episodes += [heart.ventricular_lookalike] * (0 if stops else 2)
        episodes += [heart.sick_sinus, heart.sick_sinus, heart.fibrillation]
        episodes += [heart.sinus_arrhythmia] * 2 + [heart.wenckebach] * 3
    episode = episodes[rng.integers(len(episodes))]
    lasting = episode in (heart.standstill, heart.slow_ventricular_run)
    restless = episode == heart.sick_sinus or (not lasting and rng.random() < 0.25)
    openers = (
        heart.ventricular_pattern,
        heart.wenckebach,
        heart.ventricular_flutter,
        heart.slow_ventricular_run,
    )
    if episode in openers and rng.random() < 0.35:
        yield from islice(episode(), int(rng.integers(3)), None)  # the stream opens in it
    while True:
        yield from (heart.beat() for _ in range(rng.integers(1, 5) if restless else rng.integers(8, 40)))
        heart.sinus *= float(np.exp(rng.normal(0, 0.03)))
        yield from episode()
