"""`beatwire ble`."""

from beatwire.errors import BeatwireError


def ble() -> None:
    """Monitor a Bluetooth chest strap."""
    raise BeatwireError("Bluetooth is not supported yet")
