"""The host's clock, as live sources need it."""

import time


def now() -> float:
    # A laptop's sleep is a gap too, and Linux leaves it out of the monotonic clock.
    return time.clock_gettime(time.CLOCK_BOOTTIME) if hasattr(time, "CLOCK_BOOTTIME") else time.monotonic()
