"""Serves a user's own estimator in place of the gauge. See docs/estimators.md."""

import struct
import sys

from firmware import Server, interrupt_on, platform, repl_line
from firmware.estimator.adapter import TAKES_LIMITS, Adapter

PACK = 8
COST = 9
ESTIMATOR_MODULE = "bms_estimator"
NAME_FILE = "bms_estimator.name"  # what the user called it
CTRL_C = 3
PAYLOAD_AT = 4
LONGEST_REASON = 150


class EstimatorServer(Server):
    revision = ""

    def __init__(self, name: str) -> None:
        super().__init__(b"", name + " under " + platform() + TAKES_LIMITS)
        self.name, self.adapter = name, Adapter(ESTIMATOR_MODULE)
        self.gauge, self.fault = self.adapter, ""  # type: ignore[assignment]

    def comply(self, kind: int, length: int) -> int:
        codec, adapter = self.codec, self.adapter
        if kind == PACK and length >= 4:
            ints = struct.unpack_from(f"<{length // 4}i", codec.incoming, PAYLOAD_AT)
            adapter.pack_ints[ints[0] :] = list(ints[1:])
            return self.reply(0)
        if kind == COST:
            return self.reply(codec.put_bytes(struct.pack("<i", adapter.spent_us)))
        interrupt_on(CTRL_C)  # or an endless loop would keep the board for good
        try:
            return super().comply(kind, length)
        except BaseException as error:
            place = f"{self.name}{_line_of(error)}, at sample {adapter.steps}"
            return self.refuse(f"{place}: {type(error).__name__}: {error}"[:LONGEST_REASON])
        finally:
            interrupt_on(-1)


def _line_of(error: BaseException) -> str:
    """The last of the user's lines in the traceback."""
    text = __import__("io").StringIO()
    if sys.implementation.name == "micropython":
        sys.print_exception(error, text)
    else:
        __import__("traceback").print_exception(error, file=text)
    parts = text.getvalue().split(ESTIMATOR_MODULE + '.py", line ')
    return ", line " + parts[-1].split()[0].rstrip(",") if len(parts) > 1 else ""


def main() -> None:
    try:
        with open(NAME_FILE) as file:
            repl_line().serve(EstimatorServer(file.read()))
    finally:
        interrupt_on(CTRL_C)
