"""A fake BlueZ on a private dbus-daemon, so that bleak runs unmodified and the system's bus is untouched."""

import asyncio
import subprocess
import threading
import time

from dbus_fast import Message, MessageType, Variant
from dbus_fast.aio import MessageBus

from tests.devices.bluetooth.straps import Refusal, Uart

ADAPTER = "/org/bluez/hci0"
TURN_S = 0.01
MOST_FRAMES = 60  # before the daemon must catch up, since dbus-fast gives up on a full socket
CONFIG = """<busconfig>
  <listen>{address}</listen>
  <auth>EXTERNAL</auth>
  <policy context="default">
    <allow own="*"/><allow send_destination="*"/><allow receive_sender="*"/>
  </policy>
</busconfig>"""


def start_daemon(folder):
    address = f"unix:path={folder}/bus"
    (folder / "bus.conf").write_text(CONFIG.format(address=address))
    command = ["dbus-daemon", f"--config-file={folder}/bus.conf", "--nofork", "--print-address"]
    daemon = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True)
    assert daemon.stdout.readline().startswith(address)
    return daemon, address


def variants(**properties):
    signatures = {bool: "b", int: "n", list: "as", bytes: "ay", str: "s"}
    return {
        name: Variant("o" if name in ("Adapter", "Device", "Service") else signatures[type(value)], value)
        for name, value in properties.items()
    }


class BlueZ:
    """Serves from its own thread. Tests steer it by setting its attributes, and those of its straps."""

    def __init__(self, address, straps, *, adapter=True, powered=True, refusal=None):
        self.adapter, self.powered, self.refusal = adapter, powered, refusal
        self.discovering = self.stopping = False
        self.devices = {f"{ADAPTER}/dev_{at}": strap for at, strap in enumerate(straps)}
        self.characteristics = {}  # by path: the strap, and the UUID
        self._ready = threading.Event()
        self._thread = threading.Thread(target=asyncio.run, args=[self._serve(address)])
        self._thread.start()
        assert self._ready.wait(60)

    def close(self):
        self.stopping = True
        self._thread.join()

    async def _serve(self, address):
        self._bus = await MessageBus(bus_address=address).connect()
        self._bus.add_message_handler(self._answer)
        await self._bus.request_name("org.bluez")
        for path, interfaces in self._objects().items():  # as a service that has restarted does
            manager = "org.freedesktop.DBus.ObjectManager"
            await self._bus.send(
                Message.new_signal("/", manager, "InterfacesAdded", "oa{sa{sv}}", [path, interfaces])
            )
        self._ready.set()
        owed, last = dict.fromkeys(self.devices, 0.0), time.monotonic()
        while not self.stopping:
            await asyncio.sleep(TURN_S)
            elapsed, last = time.monotonic() - last, time.monotonic()
            for path, strap in self.devices.items():
                owed[path] = min(owed[path] + elapsed * strap.speed * strap.fs, MOST_FRAMES * strap.size)
                if strap.connected and not strap.in_range:
                    self._link(path, False)
                elif self.discovering and strap.in_range and not strap.connected:
                    self._changed(path, "Device1", RSSI=-60)
                flowing = strap.streaming and strap.data in strap.subscribed
                away = strap.position and not strap.connected  # its clock runs on
                while strap.size and owed[path] >= strap.size:
                    owed[path] -= strap.size
                    if (flowing or away) and not strap.finished and (frame := strap.next_frame()):
                        strap.notify(strap.data, frame)
                if flowing:
                    await asyncio.sleep(0)
                    await self._bus.call(
                        Message("org.freedesktop.DBus", "/", "org.freedesktop.DBus", "GetId")
                    )
        await self._bus.release_name("org.bluez")
        self._bus.disconnect()
        await self._bus.wait_for_disconnect()

    def _objects(self):
        objects = {}

        def add(path, interface, **properties):
            objects[path] = {f"org.bluez.{interface}": variants(**properties)}

        if self.adapter:
            add(ADAPTER, "Adapter1", Powered=self.powered, Roles=["central"])
        for at, (device, strap) in enumerate(self.devices.items()):
            names = {"Address": f"A0:9E:1A:00:00:{at:02X}", "Name": strap.name, "Alias": strap.name}
            state = {"Connected": strap.connected, "ServicesResolved": strap.connected}
            add(device, "Device1", **names, **state, Adapter=ADAPTER, UUIDs=strap.advertised)
            paths = {}
            for number, (uuid, characteristics) in enumerate(strap.services.items(), 1):
                service = f"{device}/service00{number}0"
                add(service, "GattService1", UUID=uuid, Device=device)
                for place, uuid in enumerate(characteristics, 1):
                    path = paths[uuid] = f"{service}/char00{number}{place}"
                    flags = ["read", "write", "notify"]
                    add(path, "GattCharacteristic1", UUID=uuid, Service=service, Flags=flags, Value=b"")
                    self.characteristics[path] = strap, uuid
            strap.notify = self._notifier(strap, paths)
        return objects

    def _notifier(self, strap, paths):
        loop = asyncio.get_running_loop()

        def send(uuid, value):
            if uuid in strap.subscribed:
                self._changed(paths[uuid], "GattCharacteristic1", Value=value)

        return lambda *arguments: loop.call_soon_threadsafe(send, *arguments)

    def _changed(self, path, interface, **properties):
        body = [f"org.bluez.{interface}", variants(**properties), []]
        signal = Message.new_signal(
            path, "org.freedesktop.DBus.Properties", "PropertiesChanged", "sa{sv}as", body
        )
        self._bus.send(signal)

    def _link(self, path, up):
        strap = self.devices[path]
        strap.connected, strap.streaming = up, isinstance(strap, Uart)
        strap.connections += up
        strap.subscribed.clear()
        self._changed(path, "Device1", Connected=up, ServicesResolved=up)

    def _answer(self, call):
        if call.message_type != MessageType.METHOD_CALL:
            return None
        try:
            return Message.new_method_return(call, *self._perform(call) or ())
        except Refusal as refusal:
            return Message.new_error(call, *refusal.args)

    def _perform(self, call):
        strap, uuid = self.characteristics.get(call.path, (self.devices.get(call.path), None))
        if refusal := self.refusal or (strap and strap.refuses.get(call.member)):
            raise refusal
        match call.member:
            case "GetManagedObjects":
                return "a{oa{sa{sv}}}", [self._objects()]
            case "StartDiscovery" if self.discovering:
                raise Refusal("org.bluez.Error.InProgress", "Operation already in progress")
            case "StartDiscovery" | "StopDiscovery":
                self.discovering = call.member == "StartDiscovery"
            case "Connect" if not strap.in_range:
                raise Refusal("org.bluez.Error.Failed", "Software caused connection abort")
            case "Connect" | "Disconnect":
                self._link(call.path, call.member == "Connect")
            case "StartNotify" | "ReadValue" | "WriteValue" if not strap.connected:
                raise Refusal("org.bluez.Error.Failed", "Not connected")
            case "StartNotify":
                strap.subscribed.add(uuid)
            case "ReadValue":
                return "ay", [bytes([strap.battery])]
            case "WriteValue":
                assert uuid == strap.control
                strap.commands.append(bytes(call.body[0]))
                strap.obey(strap.commands[-1])
        return None
