"""What bleak raises, put as one line that says what to do."""

from bleak.exc import (
    BleakBluetoothNotAvailableError,
    BleakDBusError,
    BleakError,
    BleakGATTProtocolError,
)
from bleak.exc import BleakBluetoothNotAvailableReason as Reason
from bleak.exc import BleakGATTProtocolErrorCode as Code

# OSError covers timeouts and an absent system bus; EOFError is a bus that has closed.
RADIO_ERRORS = (BleakError, OSError, EOFError)

NOT_FOUND_ADVICE = (
    "wear the strap with its electrodes wet, come within a few metres, "
    "and disconnect it from any phone, watch or other program"
)
_NO_ADAPTER = "this computer has no Bluetooth adapter; plug in one for Bluetooth 4.0 or later"
_OFF = "Bluetooth is off; turn it on in the system's settings, or with `bluetoothctl power on`"
_NO_SERVICE = "the Bluetooth service is not running; install BlueZ, and run `sudo systemctl start bluetooth`"
_DENIED = (
    "permission to use Bluetooth was denied; allow it for this terminal in the system's privacy settings, "
    "or on Linux run `sudo usermod -aG bluetooth $USER` and log in again"
)
_BY_REASON = {
    Reason.NO_BLUETOOTH: _NO_ADAPTER,
    Reason.NO_BLE_CENTRAL_ROLE: "this adapter lacks Bluetooth Low Energy; use one of version 4.0 or later",
    Reason.POWERED_OFF: _OFF,
    Reason.DENIED_BY_USER: _DENIED,
    Reason.DENIED_BY_SYSTEM: _DENIED,
    Reason.DENIED_BY_UNKNOWN: _DENIED,
}
_BY_DBUS_ERROR = {
    "org.freedesktop.DBus.Error.ServiceUnknown": _NO_SERVICE,
    "org.freedesktop.DBus.Error.NameHasNoOwner": _NO_SERVICE,
    "org.freedesktop.systemd1.NoSuchUnit": _NO_SERVICE,
    "org.freedesktop.DBus.Error.AccessDenied": _DENIED,
    "org.bluez.Error.NotReady": _OFF,
}
_UNPAIRED = (Code.INSUFFICIENT_AUTHENTICATION, Code.INSUFFICIENT_AUTHORIZATION, Code.INSUFFICIENT_ENCRYPTION)


def describe(error: Exception) -> str:
    return " ".join(str(error).split()) or ("no answer" if isinstance(error, TimeoutError) else repr(error))


def explain_adapter(error: Exception) -> str:
    """Why a scan failed."""
    if isinstance(error, BleakBluetoothNotAvailableError) and error.reason in _BY_REASON:
        return _BY_REASON[error.reason]
    if isinstance(error, BleakDBusError) and error.dbus_error in _BY_DBUS_ERROR:
        return _BY_DBUS_ERROR[error.dbus_error]
    if isinstance(error, PermissionError):
        return _DENIED
    if isinstance(error, FileNotFoundError | ConnectionRefusedError):
        return _NO_SERVICE
    return f"cannot scan for Bluetooth devices ({describe(error)}); turn Bluetooth off and on again"


def needs_pairing(error: Exception) -> bool:
    if isinstance(error, BleakGATTProtocolError):
        return error.code in _UNPAIRED
    return any(words in str(error).lower() for words in ("not paired", "authentication", "notauthorized"))
