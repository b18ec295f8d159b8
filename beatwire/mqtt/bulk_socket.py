"""A socket that carries messages in bulk, underneath aiomqtt.

aiomqtt and paho spend a task, three reads and several objects on each message, which is more than
analysing its second of ECG costs. So they are given this in place of their socket. They still log in,
subscribe, ping and leave through it, while PUBLISH and PUBACK are read and written many to a system call.
"""

import asyncio
import socket
import ssl
from collections.abc import Callable

from beatwire.mqtt.packets import Arrivals, Splitter

READ_BYTES = 1 << 17
RETRY_S = 0.005  # paho owns the loop's writer for this socket, so a full buffer is polled
WOULD_BLOCK = (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError)


class BulkSocket:
    def __init__(
        self,
        raw: socket.socket,
        loop: asyncio.AbstractEventLoop,
        on_arrivals: Callable[[Arrivals], None],
        on_room: Callable[[], None],
        on_close: Callable[[], None],
        mqtt5: bool,
    ) -> None:
        raw.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.fileno, self.setblocking = raw.fileno, raw.setblocking
        self.unsent = bytearray()
        self.error: Exception | None = None
        self.is_drained = True  # the last read took all that had come
        self._raw, self._loop = raw, loop
        self._on_arrivals, self._on_room, self._on_close = on_arrivals, on_room, on_close
        self._splitter = Splitter(mqtt5)
        self._for_paho = bytearray()
        self._retry: asyncio.TimerHandle | None = None
        self._ended = False

    def recv(self, size: int) -> bytes:
        if not self._for_paho and not self._ended:
            self._read()
        if not self._for_paho and not self._ended:
            raise BlockingIOError
        data = bytes(self._for_paho[:size])
        del self._for_paho[:size]
        return data

    def pending(self) -> int:
        """aiomqtt reads on while this is above zero."""
        return len(self._for_paho) + self._ended

    def send(self, data: bytes | bytearray) -> int:
        """Takes whole packets, and all of them, so that paho's and ours never interleave."""
        self.unsent += data
        if self._retry is None:
            self._write()
        return len(data)

    def end(self) -> None:
        """Make paho's next read find the connection closed."""
        self._for_paho.clear()
        self._ended = True

    def close(self) -> None:
        if self._retry is not None:
            self._retry.cancel()
        self._loop.call_soon(self._release)  # after any request that aiomqtt has queued to watch the socket
        self._on_close()

    def _release(self) -> None:
        self._loop.remove_reader(self._raw)
        self._loop.remove_writer(self._raw)
        self._raw.close()

    def _read(self) -> None:
        try:
            data = self._receive()
            arrivals = self._splitter.feed(data)
        except WOULD_BLOCK:
            return
        except (OSError, ValueError) as error:
            self.error, self._ended = error, True
            return
        self._for_paho += arrivals.others
        self._on_arrivals(arrivals)

    def _receive(self) -> bytes:
        """A read gives one TLS record at most, so it is repeated."""
        parts = [self._raw.recv(READ_BYTES)]  # more than a TLS record, so none is left half read
        size, self.is_drained = len(parts[0]), False
        try:
            while parts[-1] and size < 4 * READ_BYTES:
                parts.append(self._raw.recv(READ_BYTES))
                size += len(parts[-1])
        except WOULD_BLOCK:
            self.is_drained = True
        except OSError as error:  # what came before it still counts
            self.error, self._ended = error, True
        self._ended |= not parts[-1]
        return b"".join(parts)

    def _write(self) -> None:
        try:
            while self.unsent:
                del self.unsent[: self._raw.send(self.unsent)]
        except WOULD_BLOCK:
            self._retry = self._loop.call_later(RETRY_S, self._write_again)
        except OSError as error:
            self.error = error  # the socket is now readable, and the read ends the connection

    def _write_again(self) -> None:
        self._retry = None
        self._write()
        if not self.unsent:
            self._on_room()
