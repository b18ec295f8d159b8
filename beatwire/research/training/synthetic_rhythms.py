"""Rhythms that the databases hold too little of, written out beat by beat."""

from collections.abc import Iterator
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
        self.sinus = float(np.exp(rng.uniform(-1.35, 0.8) if rng.random() < 0.3 else rng.normal(-0.15, 0.25)))
        self.breathing = rng.uniform(0, 0.14) * rng.random() * min(self.sinus, 1)
        self.breath, self.phase = rng.uniform(0.8, 1.8), 0.0
        self.focus = rng.choice([-1.0, -0.5, 0.0, 0.3])
        # Early beats may meet a bundle branch that has not quite recovered.
        self.aberrancy = (1.0, 1.0, 0.0)
        if rng.random() < 0.5:
            self.aberrancy = (rng.uniform(0.95, 1.25), rng.uniform(0.7, 1.6), rng.normal(0, 0.25))

    def _any_normal(self) -> int:
        return int(self.normal[self.rng.integers(len(self.normal))])

    def _count(self, fewest: float, most: float) -> range:
        return range(round(np.exp(self.rng.uniform(np.log(fewest), np.log(most)))))

    def beat(self, cycles: float = 1.0) -> PlannedBeat:
        self.phase += self.breath
        rr = self.sinus * (cycles + self.breathing * np.sin(self.phase) + self.rng.normal(0, 0.012))
        return PlannedBeat(rr, self.usual, self._any_normal())

    def _atrial(self, rr: float, jitter: float) -> PlannedBeat:
        return PlannedBeat(
            max(rr, 0.29) * self.rng.normal(1, jitter), "S", self._any_normal(), self.focus, *self.aberrancy
        )

    def _blocked(self, p_wave: float = 1.0) -> PlannedBeat:
        return self.beat()._replace(label="", p_wave=p_wave)

    def nothing(self) -> PlannedBeats:
        yield self.beat()

    def exercise(self) -> PlannedBeats:
        resting, change = self.sinus, self.rng.uniform(0.005, 0.04)
        for _ in self._count(5, 120):
            self.sinus = max(self.sinus * (1 - change), min(resting, 0.33))
            yield self.beat()
        while self.sinus < resting:
            self.sinus *= 1 + change
            yield self.beat()

    def sinus_pause(self) -> PlannedBeats:
        yield self.beat(self.rng.uniform(1.3, 2.6))

    def av_block(self) -> PlannedBeats:
        conducted = self.rng.choice([1, 1, 2, 3, 5])
        for _ in self._count(1, 40):
            yield self._blocked()
            yield from (self.beat() for _ in range(conducted))

    def standstill(self) -> PlannedBeats:
        p_wave = self.rng.choice([0, 1, 1.5, 2.5]) * self.rng.choice([-1, 1, 1])
        yield from (self._blocked(p_wave) for _ in range(int(self.rng.uniform(3, 25) / self.sinus)))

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
        rr, gain = self.rng.uniform(0.22, 0.46), self.rng.uniform(0.2, 1.2) * self.rng.choice([-1, 1])
        harmonics = (
            1,
            *(self.rng.uniform(0, most) * np.exp(self.rng.normal(0, 0.9) * 1j) for most in (0.55, 0.25, 0.1)),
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
        form = self.rng.uniform(0.85, 1.2), self.rng.uniform(0.75, 1.25), self.rng.normal(0, 0.2)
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
        self.aberrancy = (*self.aberrancy[:2], 3 * self.aberrancy[2])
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
    episodes = [heart.nothing, heart.exercise, heart.sinus_pause, *[heart.standstill] * 4 * stops]
    episodes += [heart.ventricular_flutter] * (3 if stops else 1)
    if len(heart.ventricular):
        episodes += [heart.ventricular_run] * 3
    if heart.usual == "N" and heart.sinus > 0.5:
        episodes += [heart.av_block, heart.av_block, heart.atrial_run, *[heart.atrial_pattern] * 2]
        episodes += [heart.atrial_paroxysm, heart.atrial_paroxysm, heart.ventricular_lookalike]
        episodes += [heart.sick_sinus, heart.sick_sinus, heart.fibrillation]
    episode = episodes[rng.integers(len(episodes))]
    restless = episode == heart.sick_sinus or (episode != heart.standstill and rng.random() < 0.25)
    while True:
        yield from (heart.beat() for _ in range(rng.integers(1, 5) if restless else rng.integers(8, 40)))
        heart.sinus *= float(np.exp(rng.normal(0, 0.03)))
        yield from episode()
