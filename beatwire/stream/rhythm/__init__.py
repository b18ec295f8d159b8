"""From labelled beats and the filtered lead to alerts and vitals."""

from beatwire.stream.rhythm.settings import AlertSettings
from beatwire.stream.rhythm.stage import (
    NETWORK_LAYERS,
    RHYTHM,
    in_atrial_fibrillation,
    rhythm_beat,
    rhythm_finish,
    rhythm_stall,
    rhythm_tick,
    start_rhythm,
)

__all__ = [
    "NETWORK_LAYERS",
    "RHYTHM",
    "AlertSettings",
    "in_atrial_fibrillation",
    "rhythm_beat",
    "rhythm_finish",
    "rhythm_stall",
    "rhythm_tick",
    "start_rhythm",
]
