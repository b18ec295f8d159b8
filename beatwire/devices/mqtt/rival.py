"""Tells when a second device sends under one name: its messages follow a count of their own."""

PROOF = 2  # times that the two counts have each moved on in turn
GONE_S = 10.0


class Rival:
    def __init__(self) -> None:
        self.next_index: int | None = None  # where the other count would go on
        self.present = False
        self._turns, self._position, self._heard = 0, -1, 0.0

    def hear(self, position: int, now: float) -> bool:
        """The other device has sent, with the monitored stream at `position`. True if that proves it."""
        if now - self._heard > GONE_S and not self.present:
            self._turns = 0
        self._turns += position != self._position
        self._position, self._heard = position, now
        was_present, self.present = self.present, self._turns >= PROOF
        return self.present and not was_present

    def has_gone(self, now: float, span_s: float) -> bool:
        """True once, when a rival that was present has been silent for long."""
        if not self.present or now - self._heard <= max(GONE_S, 3 * span_s):
            return False
        self.present, self._turns = False, 0
        return True
