"""What each release offered and stored, and the synthetic ECG that its recordings hold."""

import json
from pathlib import Path

import numpy as np

RELEASES = sorted(path.parent for path in (Path(__file__).parent / "releases").glob("*/interface.json"))
FS = 250
SECONDS = 40
LEAD_OFF = (20 * FS, 23 * FS)
LOST = (30 * FS, 32 * FS)
GAP_S = 4
FORMAT_2 = Path(__file__).parent / "recordings" / "format-2"
FORMAT_2_LEAD_OFF = (10 * FS, 13 * FS)


def read_interface(release):
    return json.loads((release / "interface.json").read_text())


def synthetic_ecg(rate=75):
    """ADC counts, with no randomness, so that every version of numpy gives the same ones."""
    time = np.arange(SECONDS * FS) / FS
    from_r = time % (60 / rate) - 0.3
    waves = ((-0.16, 0.025, 0.12), (-0.03, 0.01, -0.12), (0, 0.012, 1), (0.03, 0.01, -0.2), (0.25, 0.05, 0.3))
    ecg = sum(height * np.exp(-0.5 * ((from_r - at) / width) ** 2) for at, width, height in waves)
    return np.rint(2048 + 500 * ecg + 15 * np.sin(1.5 * time) + 2 * np.sin(233 * time))


def live_signal():
    """What the recording `wearer` holds."""
    signal = synthetic_ecg()
    signal[slice(*LOST)] = np.nan
    return signal


def format_2_signal():
    """What `recordings/format-2` holds, in mV: a lead off, a gap that takes no room, then finer values."""
    before, after = np.split(synthetic_ecg()[: 24 * FS] - 2048, [16 * FS])
    before[slice(*FORMAT_2_LEAD_OFF)] = np.nan
    return np.concatenate([before / 1000, np.full(90 * FS, np.nan), (after + 0.25) / 1000]).round(5)


def interrupted_signal():
    """What the recording `interrupted` holds: a gap, then finer values, which need a new segment."""
    before, after = np.split(synthetic_ecg()[: 32 * FS], 2)
    return np.concatenate([before, np.full(GAP_S * FS, np.nan), after + 0.25])
