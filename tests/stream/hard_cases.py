"""Things that happen to a real lead. Each takes a clean `Case` and returns a harder one."""

from typing import NamedTuple

import numpy as np

from beatwire.stream.signal.resample import resample


class Case(NamedTuple):
    signal: np.ndarray
    fs: float
    times: np.ndarray
    excused: tuple = ()  # spans left out of the score

    @property
    def clock(self):
        return np.arange(len(self.signal)) / self.fs

    @property
    def height(self):
        reach = round(0.06 * self.fs)
        return np.median([np.ptp(self.signal[max(at - reach, 0) : at + reach]) for at in self.samples])

    @property
    def samples(self):
        return np.round(self.times * self.fs).astype(int)

    def plus(self, addition):
        return self._replace(signal=self.signal + addition)

    def bumps(self, lag, width):
        return sum(
            np.exp(-0.5 * np.minimum(((self.clock - time - lag) / width) ** 2, 99)) for time in self.times
        )

    def overwritten(self, start, stop, values):
        signal = self.signal.copy()
        signal[round(start * self.fs) : round(stop * self.fs)] = values
        return self._replace(signal=signal, excused=((start - 0.3, stop + 3),))


def excerpt(record, start=0, seconds=100):
    signal = record.signal[round(start * record.fs) : round((start + seconds) * record.fs)]
    times = record.times[(record.times >= start) & (record.times < start + seconds)] - start
    return Case(signal - np.median(signal), record.fs, times, ())


def at_rate(fs):
    return lambda case: case._replace(signal=resample(case.signal, case.fs, fs), fs=fs)


def hum(hz):
    return lambda case: case.plus(case.height * np.sin(2 * np.pi * hz * case.clock))


def at_pace(bpm):
    """The same beats, each from 250 ms before R to 450 ms after, overlapped or spaced out."""

    def change(case):
        before, after = round(0.25 * case.fs), round(0.45 * case.fs)
        sources = case.samples[2:-2]
        times = np.arange(0.5, len(case.signal) / case.fs - 1, 60 / bpm)
        signal = np.zeros(len(case.signal))
        for number, time in enumerate(times):
            beat = case.signal[sources[number % len(sources)] - before :][: before + after]
            signal[round(time * case.fs) - before :][: len(beat)] += beat - np.linspace(
                beat[0], beat[-1], len(beat)
            )
        return case._replace(signal=signal, times=times)

    return change


def played_at(bpm):
    """The whole tape run faster or slower, QRS and all."""

    def change(case):
        factor = bpm / 60 * np.median(np.diff(case.times))
        return case._replace(
            signal=resample(case.signal, case.fs * factor, case.fs), times=case.times / factor
        )

    return change


def alternating(case):
    turns = (case.times[:-1] + 0.6 * np.diff(case.times))[:, None] + [-0.02, 0.02]
    heights = np.where(np.arange(len(case.times)) % 2, 0.4, 1)
    return case._replace(
        signal=case.signal * np.interp(case.clock, turns.ravel(), np.repeat(heights, 2)[1:-1])
    )


def gain_step(factor):
    return lambda case: case._replace(
        signal=case.signal * np.where(case.clock < 40, 1, factor), excused=((39.7, 45),)
    )


def noisy_start(case):
    return case.overwritten(0, 5, np.random.default_rng(1).normal(0, 20 * case.height, round(5 * case.fs)))


HARD_CASES = {
    "inverted": lambda case: case._replace(signal=-case.signal),
    "small R, deep S": lambda case: case._replace(
        signal=0.3 * case.signal - case.height * case.bumps(0.035, 0.012)
    ),
    "tall T": lambda case: case.plus(case.height * case.bumps(0.28, 0.045)),
    "tall, peaked T": lambda case: case.plus(case.height * case.bumps(0.25, 0.03)),
    "alternating heights": alternating,
    **{f"{fs} Hz": at_rate(fs) for fs in (50, 100, 130, 250, 513.625, 1000, 4000)},
    "volts": lambda case: case._replace(signal=case.signal * 1e-3),
    "microvolts": lambda case: case._replace(signal=case.signal * 1e3),
    "counts": lambda case: case._replace(signal=np.round(512 + 100 * case.signal)),
    "50 Hz hum": hum(50),
    "60 Hz hum": hum(60),
    "60 Hz hum at 100 Hz": lambda case: hum(60)(at_rate(100)(case)),
    "wander": lambda case: case.plus(3 * case.height * np.sin(2 * np.pi * 0.3 * case.clock)),
    "NaN": lambda case: case.overwritten(30, 34, np.nan),
    "infinity": lambda case: case.overwritten(30, 32, np.inf),
    "flat start": lambda case: case.overwritten(0, 45, 0),
    "flat middle": lambda case: case.overwritten(20, 65, 0),
    "noisy start": noisy_start,
    "spike": lambda case: case.overwritten(30, 30.01, 50 * case.height),
    "spike first": lambda case: case.overwritten(0.2, 0.22, 50 * case.height),
    "gain drops": gain_step(0.2),
    "gain rises": gain_step(5),
    "30 bpm": at_pace(30),
    "220 bpm": at_pace(220),
    "slow tape": played_at(30),
    "fast tape": played_at(220),
}
