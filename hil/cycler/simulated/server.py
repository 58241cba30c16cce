"""The simulated instruments on loopback sockets and in real time, for trying a station file."""

import json
import socketserver
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

from hil.cycler.simulated.bench import SimulatedBench

_LONGEST_LINE = 200


class Served:
    def __init__(self, bench: SimulatedBench) -> None:
        self._bench, self._lock, self._begun_s = bench, threading.Lock(), time.monotonic()
        self.addresses: dict[str, str] = {}

    @contextmanager
    def now(self) -> Iterator[SimulatedBench]:
        """The bench, brought up to this moment, and held still."""
        with self._lock:
            self._bench.sleep(time.monotonic() - self._begun_s - self._bench.now_s())
            yield self._bench

    def station_text(self) -> str:
        station = self._bench.station
        ratings = station.ratings
        tables: dict[str, dict[str, object]] = {
            "cell": {"label": ratings.label, "capacity_ah": ratings.capacity_ah}
            | vars(ratings.limits),
            "source": {"max_v": station.source_v, "max_a": station.source_a},
            "load": {"max_v": station.load_v, "max_a": station.load_a, "max_w": station.load_w},
            "meter": {
                "cell_channels": station.cell_channels,
                "temperature_channel": station.temperature_channel,
            },
            "thermostat": {"min_c": -30, "max_c": 150},
            "contactor": {},
        }
        for role, address in self.addresses.items():
            tables[role]["address"] = address
        return "version = 1\n" + "".join(
            f"\n[{name}]\n" + "".join(f"{key} = {json.dumps(it)}\n" for key, it in keys.items())
            for name, keys in tables.items()
        )


@contextmanager
def serve(bench: SimulatedBench) -> Iterator[Served]:
    served = Served(bench)

    def handler_for(role: str) -> type[socketserver.StreamRequestHandler]:
        class Handler(socketserver.StreamRequestHandler):
            disable_nagle_algorithm = True

            def handle(self) -> None:
                with suppress(ConnectionError, ValueError):
                    while line := self.rfile.readline(_LONGEST_LINE):
                        with served.now() as it:
                            reply = it.answer(role, line.decode().strip())
                        self.wfile.write(b"" if reply is None else f"{reply}\n".encode())

        return Handler

    with ExitStack() as stack:
        for role in bench.station.connections:
            server = socketserver.ThreadingTCPServer(("127.0.0.1", 0), handler_for(role))
            server.daemon_threads = True
            stack.enter_context(server)
            threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
            stack.callback(server.shutdown)
            served.addresses[role] = f"TCPIP::127.0.0.1::{server.server_address[1]}::SOCKET"
        yield served
