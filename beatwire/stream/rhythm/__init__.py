"""Stage 4: from labelled beats and the filtered lead to one rhythm at a time, and its alerts."""

from beatwire.stream.rhythm.settings import AlertSettings
from beatwire.stream.rhythm.stage import (
    NETWORK_LAYERS,
    RHYTHM,
    reopen_episodes,
    rhythm_beat,
    rhythm_finish,
    rhythm_stall,
    rhythm_tick,
    save_episodes,
    start_rhythm,
)

__all__ = [
    "NETWORK_LAYERS",
    "RHYTHM",
    "AlertSettings",
    "reopen_episodes",
    "rhythm_beat",
    "rhythm_finish",
    "rhythm_stall",
    "rhythm_tick",
    "save_episodes",
    "start_rhythm",
]
