"""What wearable leads do to an ECG: noise, odd gains, tall T waves, narrow filters."""

from dataclasses import replace

import numpy as np
from scipy.fft import next_fast_len
from scipy.ndimage import gaussian_filter1d, median_filter
from scipy.signal import hilbert, lfilter

from beatwire.research.databases import database_folder, load_record
from beatwire.research.training.excerpts import Excerpt
from beatwire.stream.source import Samples

Rng = np.random.Generator
NOISE_RATE = 360.0


def load_noises() -> list[Samples]:
    """Recorded noise, each kind as often as it should be drawn."""
    folder = database_folder("nstdb")
    motion, faint_motion, muscle, other_muscle, wander = (
        load_record(folder / name, lead, None).signal
        for name, lead in (("em", 0), ("em", 1), ("ma", 0), ("ma", 1), ("bw", 0))
    )
    # The noise stress test adds minutes 5 and 6 of `em`, 9 and 10, and so on. Those stay unseen.
    minutes = np.arange(len(motion) - 1) // (60 * NOISE_RATE)
    unused = (minutes < 5) | ((minutes - 5) % 4 >= 2)
    motion, faint_motion = (np.cumsum(np.diff(noise)[unused]) for noise in (motion, faint_motion))
    return [motion] * 6 + [faint_motion, muscle, other_muscle, wander]


def _footfalls(excerpt: Excerpt, rng: Rng) -> Samples:
    """Jolts of one shape at a walking pace: the noise that looks most like a second heart."""
    jolts = np.zeros(len(excerpt.signal))
    times = np.cumsum(rng.uniform(0.35, 1.6) * np.abs(rng.normal(1, rng.uniform(0.03, 0.4), 600)))
    places = (times[times < excerpt.duration - 0.1] * excerpt.fs).astype(int)
    jolts[places] = np.exp(rng.normal(0, rng.uniform(0.1, 0.5), len(places)))
    for seconds in (rng.uniform(0.006, 0.02), rng.uniform(0.006, 0.02), rng.uniform(0.1, 0.5)):
        jolts = lfilter([1], [1, -np.exp(-1 / (seconds * excerpt.fs))], jolts)
    rumble = lfilter([1], np.poly(np.exp(-np.array([8, 50]) / excerpt.fs)), rng.normal(size=len(jolts)))
    return jolts / (jolts.std() or 1) + rng.uniform(0.2, 0.7) * rumble / rumble.std()  # type: ignore[no-any-return]


def _spells(excerpt: Excerpt, rng: Rng, shortest: float, longest: float) -> Samples:
    """Ones and zeros by turns, each spell of random length."""
    edges = np.cumsum(
        np.exp(rng.uniform(np.log(shortest), np.log(longest), 400))
        + rng.uniform(0, 15) * (np.arange(400) % 2)
    )
    return ((np.searchsorted(edges, excerpt.clock) + (rng.random() < 0.7)) % 2 == 0).astype(np.float64)


def make_noise(excerpt: Excerpt, noises: list[Samples], rng: Rng) -> Samples:
    """Noise whose slope has a spread of about one a second."""
    length, kind = len(excerpt.signal), rng.random()
    if len(excerpt.times) == 0:
        kind = 0.7 + 0.3 * kind  # with no heart to compare it to, a jolt is as good as a beat
    if kind < 0.12:
        noise = _footfalls(excerpt, rng)
    elif kind < 0.85 and noises:
        source = noises[rng.integers(len(noises))]
        stride = NOISE_RATE / excerpt.fs * np.exp(rng.normal(0, 0.22)) * rng.choice([-1, 1, 1, 1])
        places = (rng.uniform(0, len(source)) + stride * np.arange(length)) % (2 * len(source) - 2)
        places = np.minimum(places, 2 * len(source) - 2 - places - 1e-6)
        whole = places.astype(int)
        noise = source[whole] + (places - whole) * (
            source[np.minimum(whole + 1, len(source) - 1)] - source[whole]
        )
    else:
        noise = rng.normal(size=length) if rng.random() < 0.7 else rng.uniform(-1, 1, length)
        for _ in range(rng.integers(0, 3)):
            noise = lfilter([1], [1, -np.exp(-2 * np.pi * 10 ** rng.uniform(-0.7, 1.6) / excerpt.fs)], noise)
    lag = max(round(0.014 * excerpt.fs), 1)
    smooth = np.convolve(noise, np.ones(lag) / lag, "valid")
    spread = np.std(smooth[lag:] - smooth[:-lag]) * excerpt.fs / lag
    return (noise - np.median(noise)) / spread * rng.choice([-1, 1])  # type: ignore[no-any-return]


def add_noise(excerpt: Excerpt, noises: list[Samples], rng: Rng, lightest: float, heaviest: float) -> Excerpt:
    """The bounds are slopes, in QRS heights a second. 8 is the noise stress test's 6 dB."""
    level = excerpt.qrs_height() * np.exp(rng.uniform(np.log(lightest), np.log(heaviest)))
    noise = make_noise(excerpt, noises, rng) * level
    if rng.random() < 0.5:
        ramp = max(round(0.15 * excerpt.fs), 1)
        noise *= np.convolve(_spells(excerpt, rng, 1, 40), np.ones(ramp) / ramp, "same")
    return replace(excerpt, noise=noise if excerpt.noise is None else excerpt.noise + noise)


def add_accidents(excerpt: Excerpt, rng: Rng) -> Excerpt:
    """Electrode pops, spikes, and bursts that drown everything."""
    noise = np.zeros(len(excerpt.signal)) if excerpt.noise is None else excerpt.noise.copy()
    height = excerpt.qrs_height()
    for time in [0.0] * (rng.random() < 0.4) + list(rng.uniform(0, excerpt.duration, rng.integers(1, 6))):
        size, kind = height * 10 ** rng.uniform(0, 2) * rng.choice([-1, 1]), rng.integers(3) if time else 2
        part = noise[round(time * excerpt.fs) :][: round(rng.uniform(1, 6) * excerpt.fs)]
        if kind == 0:
            part[: rng.integers(1, 6)] += 3 * size
        elif kind == 1:
            part += size * np.exp(-np.linspace(0, 7, len(part)))
        else:
            part += size * rng.normal(size=len(part))
    return replace(excerpt, noise=noise)


def add_shaking(excerpt: Excerpt, rng: Rng) -> Excerpt:
    """Bouts of tremor, brushing or running: waves that repeat like VT, over a heart that beats on."""
    length, hertz = len(excerpt.signal), np.exp(rng.uniform(np.log(1.5), np.log(7.5)))

    def wandering(spread: float) -> Samples:
        knots = rng.normal(0, spread * rng.random(), round(excerpt.duration * rng.uniform(0.3, 2)) + 2)
        return np.interp(excerpt.clock, np.linspace(0, excerpt.duration, len(knots)), knots)

    # One cycle is a sine, with up to three jolts that are rounded at random.
    cycle = np.linspace(0, 2 * np.pi, 256)
    shape = np.cos(cycle) * rng.uniform(0.2, 1)
    for _ in range(rng.integers(4)):
        keenness = np.exp(rng.uniform(np.log(0.7), np.log(max(36 / hertz**2, 2.5))))
        shape += rng.normal(0, 1) * np.exp(keenness * (np.cos(cycle - rng.uniform(0, 2 * np.pi)) - 1))
    turns = np.cumsum(hertz * np.exp(wandering(0.12))) / excerpt.fs
    wave = np.interp(turns % 1 * 2 * np.pi, cycle, (shape - shape.mean()) / np.ptp(shape))
    start = 4 + rng.uniform(0, 0.35) * excerpt.duration  # with no beat seen yet, such waves must count as VT
    stop, ramp = start + rng.uniform(10, 50), rng.uniform(0.1, 2)
    bout = np.interp(excerpt.clock, [start, start + ramp, stop, stop + ramp], [0, 1, 1, 0])
    size = excerpt.qrs_height() * np.exp(rng.uniform(np.log(0.25), np.log(3.5)))
    noise = np.zeros(length) if excerpt.noise is None else excerpt.noise
    return replace(excerpt, noise=noise + size * wave * bout * np.exp(wandering(0.35)))


def spoil_opening(excerpt: Excerpt, noises: list[Samples], rng: Rng) -> Excerpt:
    """The electrodes go on after the start: a quiet or noisy line, a few blips, then a step into the ECG."""
    height, clock = excerpt.qrs_height(), excerpt.clock
    start = rng.uniform(0.5, min(12, excerpt.duration / 2))
    on, kept = clock >= start, excerpt.times > start + 0.03
    before = make_noise(replace(excerpt, times=excerpt.times[:0]), noises, rng)
    before *= height * 10 ** rng.uniform(-2, 1.3) * rng.integers(2)
    for time in rng.uniform(0, start, rng.integers(3)):
        blip = np.exp(-0.5 * np.minimum(((clock - time) / rng.uniform(0.005, 0.05)) ** 2, 99))
        before += height * 10 ** rng.uniform(-1.7, 0.5) * rng.choice([-1, 1]) * blip
    settling = np.exp(-np.maximum(clock - start, 0) / rng.uniform(0.1, 3))
    step = height * 10 ** rng.uniform(-1, 0.8) * rng.choice([-1, 1]) * settling
    return replace(
        excerpt,
        signal=on * (excerpt.signal - np.median(excerpt.signal) + step),
        noise=np.where(on, 0 if excerpt.noise is None else excerpt.noise, before),
        times=excerpt.times[kept],
        labels=excerpt.labels[kept],
    )


def _turn(excerpt: Excerpt, angle: Samples | float, slow_gain: Samples | float) -> Samples:
    """Trades R for S, and scales the slow waves apart from the QRS, as another lead would."""
    slow = gaussian_filter1d(excerpt.signal - np.median(excerpt.signal), 0.035 * excerpt.fs, truncate=3)
    fast = excerpt.signal - np.median(excerpt.signal) - slow
    turned = hilbert(fast, next_fast_len(len(fast)))[: len(fast)].imag
    return np.cos(angle) * fast + np.sin(angle) * turned + slow_gain * slow  # type: ignore[no-any-return]


def drift_axis(excerpt: Excerpt, rng: Rng) -> Excerpt:
    """Deep breaths and changes of posture move the heart under the electrodes."""
    breath = np.sin(2 * np.pi * rng.uniform(0.15, 0.7) * excerpt.clock)
    knots = np.linspace(0, excerpt.duration, rng.integers(2, 9))
    angle, gain = (np.interp(excerpt.clock, knots, rng.normal(0, size, len(knots))) for size in (0.35, 0.25))
    signal = _turn(excerpt, angle + rng.uniform(0, 0.25) * breath, 1.0)
    return replace(excerpt, signal=signal * np.exp(gain + rng.uniform(-0.25, 0.25) * breath))


def move_electrode(excerpt: Excerpt, rng: Rng) -> Excerpt:
    """From one moment on, every wave has another shape and size."""
    angle = rng.uniform(0, 2 * np.pi)
    moved = _turn(excerpt, angle, np.cos(angle) * rng.uniform(0.6, 1.4) + rng.normal(0, 0.3))
    after = np.clip((excerpt.clock - rng.uniform(0.2, 0.7) * excerpt.duration) / 0.2, 0, 1)
    gain = 10 ** rng.uniform(-0.9, 0.3)
    signal = (1 - after) * (excerpt.signal - np.median(excerpt.signal)) + after * gain * moved
    noise = None if excerpt.noise is None else excerpt.noise * (1 + after * (gain - 1))
    return replace(excerpt, signal=signal, noise=noise)


def change_posture(excerpt: Excerpt, rng: Rng) -> Excerpt:
    """The wearer turns over: within a few beats the waves take a new size, and a somewhat new shape."""
    turned = np.exp(rng.uniform(-0.8, 0.8)) * _turn(excerpt, rng.normal(0, 0.5), np.exp(rng.normal(0, 0.35)))
    after = np.clip((excerpt.clock - rng.uniform(0.15, 0.7) * excerpt.duration) / rng.uniform(0.3, 4), 0, 1)
    return replace(
        excerpt, signal=(1 - after) * (excerpt.signal - np.median(excerpt.signal)) + after * turned
    )


def add_hum(excerpt: Excerpt, rng: Rng) -> Excerpt:
    hum = rng.uniform(0, 2) * np.sin(2 * np.pi * (rng.choice([50, 60]) + rng.normal(0, 0.1)) * excerpt.clock)
    wander = rng.uniform(0, 4) * rng.random() * np.sin(2 * np.pi * rng.uniform(0.1, 0.6) * excerpt.clock)
    return replace(excerpt, signal=excerpt.signal + excerpt.qrs_height() * (hum * rng.integers(2) + wander))


def raise_t_waves(excerpt: Excerpt, rng: Rng) -> Excerpt:
    height = excerpt.qrs_height() * rng.uniform(0.3, 1.3) * rng.choice([-1, 1, 1])
    lag, width, follows_rate = rng.uniform(0.2, 0.34), rng.uniform(0.025, 0.06), rng.random() < 0.6
    signal, clock = excerpt.signal.copy(), excerpt.clock
    for time, rr in zip(excerpt.times, np.diff(excerpt.times, prepend=-0.8), strict=True):
        part = slice(round(time * excerpt.fs), round((time + 0.75) * excerpt.fs))
        top = time + lag * (np.clip(np.sqrt(rr / 0.8), 0.65, 1.5) if follows_rate else 1)
        signal[part] += height * np.exp(-0.5 * ((clock[part] - top) / width) ** 2)
    return replace(excerpt, signal=signal)


def vary_gain(excerpt: Excerpt, rng: Rng, deepest: float) -> Excerpt:
    """Sudden changes by up to `deepest` times, or beats of alternating height."""
    if rng.random() < 0.35 and len(excerpt.times) > 2:
        heights = np.where(np.arange(len(excerpt.times)) % 2, rng.uniform(0.3, 0.8), 1)
        turns = (excerpt.times[:-1] + rng.uniform(0.5, 0.7) * np.diff(excerpt.times))[:, None] + [-0.02, 0.02]
        gain = np.interp(excerpt.clock, turns.ravel(), np.repeat(heights, 2)[1:-1])
    else:
        gain = 1 - _spells(excerpt, rng, 8, 40) * (1 - np.exp(-rng.uniform(0.4, np.log(deepest))))
    noise = None if excerpt.noise is None else excerpt.noise * gain
    return replace(excerpt, signal=(excerpt.signal - np.median(excerpt.signal)) * gain, noise=noise)


def clip(excerpt: Excerpt, rng: Rng, lowest: float) -> Excerpt:
    """An amplifier with too much gain. Its rails lie at least `lowest` QRS heights from the baseline."""
    level = excerpt.signal - median_filter(excerpt.signal, round(0.6 * excerpt.fs) | 1)
    low, high = excerpt.qrs_height() * rng.uniform(lowest, 0.8, 2)
    return replace(excerpt, signal=np.clip(level, -low, high))


def narrow_band(excerpt: Excerpt, rng: Rng) -> Excerpt:
    """The analogue filters of a hobby board or a hand-held recorder."""
    high, low = (
        np.exp(-2 * np.pi * hz / excerpt.fs) for hz in (10 ** rng.uniform(-0.3, 0.8), rng.uniform(18, 60))
    )
    return replace(
        excerpt,
        signal=lfilter(
            [1 - low, low - 1], np.convolve([1, -high], [1, -low]), excerpt.signal - excerpt.signal[0]
        ),
    )
