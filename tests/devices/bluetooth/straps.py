"""What straps send and obey, written out from their protocols and not from beatwire's tables."""

import struct

import numpy as np


def polar_frame(stamp_s, microvolts):
    samples = b"".join(int(value).to_bytes(3, "little", signed=True) for value in microvolts)
    return struct.pack("<BQB", 0, round(stamp_s * 1e9), 0) + samples


def movesense_frame(stamp_s, counts, reference=0x63):
    return struct.pack("<BBI16i", 2, reference, int(stamp_s * 1000) % 2**32, *map(int, counts))


class Refusal(Exception):
    """A D-Bus error: its name, and its text."""


class Strap:
    """A heart-rate strap, and the base of those that have ECG. `signal` is in microvolts."""

    size = 0  # samples in a frame
    data = None

    def __init__(self, name, signal=(), fs=130, *, speed=20, battery=None):
        self.name, self.signal, self.fs, self.speed = name, np.rint(signal).astype(int), fs, speed
        self.services = {sig("180d"): [sig("2a37")]}
        if battery is not None:
            self.services[sig("180f")] = [sig("2a19")]
        self.advertised = [sig("180d")]
        self.battery = battery
        self.in_range = True
        self.connected = self.streaming = False
        self.connections = self.position = 0
        self.lost = set()  # the frames that never arrive
        self.commands = []
        self.subscribed = set()
        self.refuses = {}  # by D-Bus method
        self.notify = None  # set by the adapter

    @property
    def finished(self):
        return self.position + self.size > len(self.signal)

    def next_frame(self):
        first = self.position
        self.position += self.size
        if first // self.size not in self.lost:
            return self.encode(first, self.signal[first : self.position])


def sig(short):
    return f"0000{short}-0000-1000-8000-00805f9b34fb"


class Polar(Strap):
    size = 73
    service, control, data = (f"fb005c8{digit}-02e7-f387-1cad-8acd2d8df0c8" for digit in "012")
    start, stop = bytes.fromhex("02000001820001010e00"), b"\x03\x00"

    def __init__(self, serial, *arguments, status=0, **options):
        super().__init__(f"Polar H10 {serial}", *arguments, **options)
        self.services[self.service] = [self.control, self.data]
        self.status = status
        self.left_running = False

    def obey(self, command):
        if command == self.start:
            status = 6 if self.left_running else self.status
            self.streaming = status == 0
        else:
            status = 0 if command == self.stop else 5
            self.streaming = self.left_running = False
        self.notify(self.control, bytes([0xF0, command[0], 0, status, 0]))

    def encode(self, first, samples):
        return polar_frame(599_622_173 + (first + self.size - 1) / self.fs, samples)


class Movesense(Strap):
    size = 16
    service = "34802252-7185-4d5d-b431-630e7050e8f0"
    control, data = (f"3480000{digit}-7185-4d5d-b431-630e7050e8f0" for digit in "12")

    def __init__(self, serial, *arguments, **options):
        super().__init__(f"Movesense {serial}", *arguments, **options)
        self.services[self.service] = [self.control, self.data]
        self.reference = None

    def obey(self, command):
        if command[0] == 1:
            self.reference, self.streaming = command[1], command[2:] == b"/Meas/ECG/%d" % self.fs
            self.notify(self.data, struct.pack("<BBH", 1, self.reference, 200 if self.streaming else 404))
        elif command == bytes([2, self.reference]):
            self.streaming = False

    def encode(self, first, samples):
        return movesense_frame(132.803 + first / self.fs, samples / 0.381469726563, self.reference)


class Uart(Strap):
    """Prints `milliseconds,count`, and cuts its text anywhere."""

    size = 18  # lines, which come to about the 244 bytes of a long notification
    service, data = (f"6e40000{digit}-b5a3-f393-e0a9-e50e24dcca9e" for digit in "13")

    def __init__(self, *arguments, **options):
        super().__init__(*arguments, **options)
        self.services, self.advertised = {self.service: [self.data]}, [self.service]
        self.streaming = True
        self._rest = b""

    def encode(self, first, samples):
        lines = "".join(f"{at * 1000 // self.fs},{value}\r\n" for at, value in enumerate(samples, first))
        text = self._rest + lines.encode()
        self._rest = text[-4:]
        return text[:-4]
