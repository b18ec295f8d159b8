"""Ties a live stream's sample count to the wall clock. Pure: the caller brings the times."""

EARLY_S = 0.25  # no sample can arrive before it was taken, give or take this
LATE_S = 1.0
STEADY_S, STEADY_WITHIN_S = 3.0, 0.5  # a delay that holds so long and so closely is no backlog being cleared
OLDEST_STAMP_S, NEWEST_STAMP_S = 30 * 86_400, 2.0


class WallClock:
    def __init__(self) -> None:
        self.stamp: float | None = None  # the device's own time for its next sample
        self._late: tuple[float, float] | None = None  # since when samples have come late, and how late then
        self._least_delay = 0.0

    def follow(self, started: float, start_s: float, end_s: float, arrived: float) -> float:
        """The Unix time of sample 0, now that the stream's seconds `start_s` to `end_s` have arrived."""
        if self.stamp is not None:
            stamp, self.stamp = self.stamp, None
            if -NEWEST_STAMP_S <= arrived - (stamp + end_s - start_s) <= OLDEST_STAMP_S:
                self._late = None
                return stamp - start_s
        delay = arrived - (started + end_s)
        if delay <= LATE_S:
            self._late = None
            return started + delay if delay < -EARLY_S else started
        if self._late is None or delay < self._late[1] - STEADY_WITHIN_S:
            self._late, self._least_delay = (arrived, delay), delay
        self._least_delay = min(self._least_delay, delay)
        if arrived - self._late[0] < STEADY_S:
            return started
        self._late = None
        return started + self._least_delay
