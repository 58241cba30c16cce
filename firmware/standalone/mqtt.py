"""An MQTT 3.1.1 client that only publishes, at most once, on a socket that does not block.

Even so, lwIP waits for up to 10 s in a send if it is out of memory. The backup timer takes the
samples meanwhile, and the connection is then dropped, which frees that memory.
"""

import errno
import select
import socket
import struct
import time

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

CONNECT, CONNACK, PUBLISH, PINGREQ, RETAIN = 0x10, 0x20, 0x30, 0xC0, 0x01
CLEAN_SESSION, RETAINED_WILL, HAS_PASSWORD, HAS_USER = 0x02, 0x24, 0x40, 0x80
BAD_LOGINS = (4, 5)  # return codes
KEEP_ALIVE_S = 30
PING_MS, PATIENCE_MS = 10_000, 20_000
LONGEST_SEND_MS = 1000
SHORTEST_PAUSE_MS, LONGEST_PAUSE_MS = 1000, 30_000  # between attempts to connect


class Client:
    """Call `tend` often. It raises OSError when a connection fails, and later makes another."""

    def __init__(self, settings: "dict[str, Any]", client_id: str, will: "tuple[str, str]") -> None:
        self._settings, self._greeting = settings, _connect_packet(settings, client_id, will)
        self._address: Any = None
        self._socket: Any = None
        self._poller: Any = None  # only while the socket is connecting
        self._unsent = self._reply = b""
        self._pause_ms = 0
        self._heard_ms = self._pinged_ms = time.ticks_ms()
        self.is_connected = False
        self.has_a_name: bool = not settings["host"].replace(".", "").isdigit()

    def find_the_broker(self) -> None:
        """For a name this may wait longer than the watchdog does, so do it before any sample."""
        place = self._settings["host"], self._settings["port"]
        self._address = socket.getaddrinfo(*place, socket.AF_INET, socket.SOCK_STREAM)[0][-1]

    def can_publish(self) -> bool:
        """Only one message is held at a time, so a stalled broker cannot fill the memory."""
        return self.is_connected and not self._unsent

    def publish(self, topic: str, payload: str, is_retained: bool = False) -> None:
        """It goes out at the next `tend`."""
        kind = PUBLISH | (RETAIN if is_retained else 0)
        self._unsent += _packet(kind, _field(topic) + payload.encode())

    def tend(self) -> None:
        silent_ms = time.ticks_diff(time.ticks_ms(), self._heard_ms)
        try:
            if not self._socket:
                if not 0 <= silent_ms < self._pause_ms:
                    self._connect()
            elif silent_ms > PATIENCE_MS:
                raise OSError("the broker does not answer")
            elif not self._poller or self._poller.poll(0):
                self._poller = None
                self._exchange()
        except OSError:
            self._drop()
            raise

    def _connect(self) -> None:
        if not self._address and self.has_a_name:
            raise OSError("the broker's name was not found at the start, so give its address")
        if not self._address:
            self.find_the_broker()
        self._socket = socket.socket()
        self._socket.setblocking(False)
        self._unless_waiting(self._socket.connect, self._address)
        self._poller = select.poll()
        self._poller.register(self._socket, select.POLLOUT)
        self._unsent, self._reply = self._greeting, b""
        self._heard_ms = self._pinged_ms = time.ticks_ms()

    def _exchange(self) -> None:
        now_ms = time.ticks_ms()
        if self.can_publish() and time.ticks_diff(now_ms, self._pinged_ms) >= PING_MS:
            self._unsent, self._pinged_ms = _packet(PINGREQ, b""), now_ms
        if self._unsent:
            sent = self._unless_waiting(self._socket.send, self._unsent) or 0
            self._unsent = self._unsent[sent:]
            if time.ticks_diff(time.ticks_ms(), now_ms) > LONGEST_SEND_MS:
                raise OSError("the network held a send up")
        received = self._unless_waiting(self._socket.recv, 64)
        if received == b"":
            raise OSError("the broker closed the connection")
        if received:
            self._heard_ms = now_ms
            if not self.is_connected:
                self._take_the_reply(self._reply + received)

    def _take_the_reply(self, reply: bytes) -> None:
        self._reply = reply
        if len(reply) < 4:
            return
        if reply[0] == CONNACK and reply[3] in BAD_LOGINS:
            raise OSError("the broker refused the user or the password")
        if reply[0] != CONNACK or reply[3]:
            raise OSError("the broker refused the connection")
        self.is_connected, self._pause_ms = True, 0

    def _unless_waiting(self, call: "Any", argument: object) -> "Any":
        try:
            return call(argument)
        except OSError as error:
            if error.errno not in (errno.EAGAIN, errno.EINPROGRESS):
                raise
        return None

    def _drop(self) -> None:
        lost, self._socket, self._poller = self._socket, None, None
        self.is_connected, self._heard_ms = False, time.ticks_ms()
        self._pause_ms = min(max(2 * self._pause_ms, SHORTEST_PAUSE_MS), LONGEST_PAUSE_MS)
        if lost:
            lost.close()


def _connect_packet(settings: "dict[str, Any]", client_id: str, will: "tuple[str, str]") -> bytes:
    flags, fields = CLEAN_SESSION | RETAINED_WILL, [client_id, will[0], will[1]]
    for key, flag in (("user", HAS_USER), ("password", HAS_PASSWORD)):
        if settings.get(key):
            flags |= flag
            fields.append(settings[key])
    header = _field("MQTT") + struct.pack(">BBH", 4, flags, KEEP_ALIVE_S)
    return _packet(CONNECT, header + b"".join(_field(text) for text in fields))


def _field(text: str) -> bytes:
    encoded = text.encode()
    return struct.pack(">H", len(encoded)) + encoded


def _packet(kind: int, body: bytes) -> bytes:
    header, length = bytearray((kind,)), len(body)
    while length > 0x7F:
        header.append(length & 0x7F | 0x80)
        length >>= 7
    header.append(length)
    return bytes(header) + body
