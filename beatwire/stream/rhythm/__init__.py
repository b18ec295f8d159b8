"""Stage 4: from labelled beats and the filtered lead to one rhythm at a time, and its alerts."""

from beatwire.stream.rhythm.saved import reopen_episodes, save_episodes
from beatwire.stream.rhythm.settings import AlertSettings
from beatwire.stream.rhythm.stage import (
    RHYTHM,
    rhythm_beat,
    rhythm_finish,
    rhythm_stall,
    rhythm_tick,
    start_rhythm,
)

__all__ = ["RHYTHM", "AlertSettings", "reopen_episodes", "rhythm_beat", "rhythm_finish", "rhythm_stall",
           "rhythm_tick", "save_episodes", "start_rhythm"]  # fmt: skip
