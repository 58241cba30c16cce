"""An adapter for firmware that takes a line of text for each sample, and answers with one."""

import re
import time
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from typing import Any

from hil.estimator.adapters.program import port_to
from hil.link.serial_port import open_port


class TextAdapter:
    """Subclass it as `Adapter`, and set `sample` and `reply`."""

    command: Sequence[str] = ()  # which stands in for a board if there is no --port
    baud_rate = 115_200
    start = ""  # a line with fields of the pack, which makes the firmware begin afresh
    sample = ""  # a line with fields of the sample
    reply = ""  # a pattern whose groups are named after outputs. Other lines count as printed
    newline = "\n"
    timeout_s = 2.0

    def __init__(self, pack: Mapping[str, Any], port: str | None) -> None:
        if not self.sample or not re.compile(self.reply).groupindex:
            raise ValueError("it needs a sample, and a reply with named groups")
        self._stack, self._unread = ExitStack(), b""
        name = self._stack.enter_context(port_to(port, self.command))
        self._wire = self._stack.enter_context(open_port(name, self.timeout_s))
        self._wire.baudrate = self.baud_rate
        if port:
            self._wire.reset_input_buffer()
        if self.start:
            self._send(self.start, pack)

    def exchange(self, sample: Mapping[str, Any]) -> dict[str, float]:
        self._send(self.sample, sample)
        give_up_s = time.monotonic() + self.timeout_s
        while time.monotonic() < give_up_s:
            while b"\n" in self._unread:
                line, _, self._unread = self._unread.partition(b"\n")
                text = line.decode(errors="replace").rstrip("\r")
                if match := re.search(self.reply, text):
                    given = match.groupdict().items()
                    return {name: _number(value) for name, value in given if value is not None}
                print(text)
            self._unread += self._wire.read(self._wire.in_waiting or 1)
        raise TimeoutError(f"no line matched its reply in {self.timeout_s:g} s")

    def close(self) -> None:
        self._stack.close()

    def _send(self, form: str, fields: Mapping[str, Any]) -> None:
        """A list's items are set apart by spaces."""
        words = {
            name: " ".join(map(str, value)) if isinstance(value, list) else value
            for name, value in fields.items()
        }
        self._wire.write((form.format_map(words) + self.newline).encode())


def _number(text: str) -> float:
    return int(text, 16) if text.lower().startswith("0x") else float(text)
