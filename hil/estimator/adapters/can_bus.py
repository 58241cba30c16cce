"""An adapter for firmware on a CAN bus, through python-can and a DBC file."""

import time
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from typing import Any

from hil.estimator.adapters.program import port_to


class CanAdapter:
    """Subclass it as `Adapter`. Each mapping has our field or output for a signal of the DBC."""

    dbc = ""
    command: Sequence[str] = ()  # which speaks SLCAN, in place of a board, if there is no --port
    bus: Mapping[str, Any] = {"interface": "slcan"}  # for can.Bus, whose channel is the port
    start: Mapping[str, str | float] = {}  # a number is sent as it is
    sample: Mapping[str, str | float] = {}  # whose frames go in this order
    reply: Mapping[str, str] = {}
    timeout_s = 2.0

    def __init__(self, pack: Mapping[str, Any], port: str | None) -> None:
        try:
            import can
            import cantools
        except ImportError:
            raise ImportError("it needs pip install 'cellgauge[can]'") from None
        self._frame_of, self._stack = can.Message, ExitStack()
        database: Any = cantools.database.load_file(self.dbc, "dbc")
        self._messages = {
            signal.name: message for message in database.messages for signal in message.signals
        }
        if unknown := {*self.start, *self.sample, *self.reply} - self._messages.keys():
            raise ValueError(f"{self.dbc} has no signal {', '.join(sorted(unknown))}")
        options = dict(self.bus)
        if port or "channel" not in options:
            options["channel"] = self._stack.enter_context(port_to(port, self.command))
            options |= {} if port else {"sleep_after_open": 0}
        self._bus = self._stack.enter_context(can.Bus(**options))
        self._send(self.start, pack)

    def exchange(self, sample: Mapping[str, Any]) -> dict[str, float]:
        """It waits for each frame of the reply. Any that came before the sample are dropped."""
        while self._bus.recv(0):
            pass
        self._send(self.sample, sample)
        awaited = {self._messages[name].frame_id: self._messages[name] for name in self.reply}
        signals: dict[str, float] = {}
        give_up_s = time.monotonic() + self.timeout_s
        while awaited:
            frame = self._bus.recv(max(give_up_s - time.monotonic(), 0))
            if frame is None or time.monotonic() > give_up_s:
                names = ", ".join(message.name for message in awaited.values())
                raise TimeoutError(f"{names} did not come in {self.timeout_s:g} s")
            if message := awaited.pop(frame.arbitration_id, None):
                signals |= message.decode(bytes(frame.data), decode_choices=False)
        return {output: signals[name] for name, output in self.reply.items()}

    def close(self) -> None:
        self._stack.close()

    def _send(self, names: Mapping[str, str | float], fields: Mapping[str, Any]) -> None:
        for message in dict.fromkeys(self._messages[name] for name in names):
            values = {}
            for signal in message.signals:
                source = names.get(signal.name, signal.initial or 0)
                values[signal.name] = _held(
                    fields[source] if isinstance(source, str) else source, signal
                )
            self._bus.send(
                self._frame_of(
                    arbitration_id=message.frame_id,
                    data=message.encode(values, strict=False),
                    is_extended_id=message.is_extended_frame,
                    is_fd=message.is_fd,
                )
            )


def _held(value: float, signal: Any) -> float:  # noqa: ANN401
    """A reading beyond a signal's bits is sent as their end, as a sensor would saturate."""
    if signal.is_float:
        return value
    half = 1 << (signal.length - 1)
    counts = (-half, half - 1) if signal.is_signed else (0, 2 * half - 1)
    low, high = sorted(count * signal.scale + signal.offset for count in counts)
    return float(min(max(value, low), high))
