"""The command that runs the gauge as a service, on another device's readings."""

import json
import math
import sys
from pathlib import Path
from threading import Thread
from typing import Annotated, Any

from typer import Option

from cellgauge.cli.console import complain
from cellgauge.cli.flags.battery import TableFlags
from cellgauge.cli.flags.groups import in_box
from cellgauge.cli.flags.reading import pairs_of
from firmware.standalone.discovery import keys_without_a_source
from hil.service.lines import read_lines, sources_in_lines
from hil.service.live_gauge import LiveGauge
from hil.service.loop import Inbox, Pace, Service
from hil.service.payloads import UNITS, Source
from hil.service.state_file import restore_state
from lookup_tables.errors import InputError
from lookup_tables.files import write_atomically
from lookup_tables.logs.reading import SIGNS

_MOST_WAITING_MESSAGES = 10_000
_TOPIC = "TOPIC[#FIELD]"
_reading = in_box("Readings")
_mqtt = in_box("MQTT")


def serve(
    battery: TableFlags,
    state_path: Annotated[
        Path, Option("--state", metavar="FILE", help="Where it keeps what it has learned.")
    ],
    current: Annotated[
        str | None, _reading("--current", _TOPIC, "Without it, readings come from standard input.")
    ] = None,
    voltage: Annotated[
        str | None, _reading("--voltage", _TOPIC, "The whole pack's voltage.")
    ] = None,
    temperature: Annotated[
        str | None, _reading("--temperature", _TOPIC, "The cells' temperature.")
    ] = None,
    own_time: Annotated[
        str | None, _reading("--time", _TOPIC, "The readings' own clock, in seconds.")
    ] = None,
    sign: Annotated[
        str, _reading("--sign", "SIGN", "discharge-positive or charge-positive.")
    ] = "discharge-positive",
    units: Annotated[
        list[str] | None, _reading("--unit", "current=mA", "A quantity's unit.")
    ] = None,
    stale_s: Annotated[float, _reading("--stale", "S", "How long a reading stays valid.")] = 120,
    assumed_c: Annotated[
        float, _reading("--assume-temperature", "DEGC", "The temperature until one is read.")
    ] = 25,
    url: Annotated[
        str | None,
        _mqtt(
            "--broker", "mqtt://USER@HOST", "Use mqtts:// for TLS. With no broker, it prints JSON."
        ),
    ] = None,
    ca_file: Annotated[
        Path | None, _mqtt("--ca-file", "FILE", "The certificate of a private authority.")
    ] = None,
    name: Annotated[str, _mqtt("--name", "NAME", "It publishes under cellgauge/NAME.")] = "battery",
    discovery: Annotated[
        str, _mqtt("--discovery", "PREFIX", "Home Assistant's prefix, or empty for none.")
    ] = "homeassistant",
    interval_s: Annotated[float, _mqtt("--interval", "S", "The time between results.")] = 10,
) -> None:
    """Run the gauge as a service, on a BMS's or a shunt's readings from MQTT or standard input."""
    if not (1 <= stale_s <= 86_400 and 0 <= interval_s < math.inf and -60 <= assumed_c <= 125):
        raise InputError(
            "--stale takes 1 to 86400 s, --interval 0 s or more, and --assume-temperature "
            "-60 to 125."
        )
    topics = {"current": current, "voltage": voltage, "temperature": temperature, "time": own_time}
    given = {quantity: text for quantity, text in topics.items() if text is not None}
    if given and not (current and voltage and url):
        raise InputError("Readings from MQTT need --broker, --current and --voltage.")
    sources = _sources(given, units or [], sign)
    project = battery.project()
    live = LiveGauge(project.make_cell(), project.make_pack(), stale_s, assumed_c)
    broker = None
    if url:
        from hil.service.broker import Broker  # slow to import

        broker = Broker(url, ca_file, name, discovery, complain)
    if (age_s := restore_state(state_path, live.gauge)) is not None:
        live.downtime_s = age_s
        complain(f"Going on from {state_path}.")
    else:
        write_atomically(state_path, "")  # so that a folder that cannot be written shows now
        state_path.unlink()
    absent = keys_without_a_source([source.quantity for source in sources])

    def publish(state: dict[str, Any]) -> None:
        state = {key: value for key, value in state.items() if key not in absent}
        if broker:
            broker.publish(state)
        else:
            print(json.dumps(state), flush=True)

    inbox = Inbox(_MOST_WAITING_MESSAGES)
    if not given:
        # A stream of its own, since Python cannot exit while a thread holds the usual one.
        stream = open(sys.stdin.fileno(), "rb", closefd=False)  # noqa: SIM115
        Thread(target=read_lines, args=(stream, inbox), daemon=True).start()
    if broker:
        broker.start(sources, inbox)
    try:
        Service(live, sources, state_path, Pace(stale_s, interval_s), publish).run(inbox)
    finally:
        if broker:
            broker.stop()


def _sources(topics: dict[str, str], unit_flags: list[str], sign: str) -> list[Source]:
    if sign not in SIGNS:
        raise InputError(f"--sign is {sign!r}. Use {' or '.join(SIGNS)}.")
    units = pairs_of("--unit", unit_flags)
    if not units.keys() <= UNITS.keys():
        raise InputError(f"Write --unit like current=mA, for one of {', '.join(UNITS)}.")
    if not topics:
        return sources_in_lines(units, SIGNS[sign])
    return [
        Source.parse(name, text, units.get(name, ""), SIGNS[sign] if name == "current" else 1)
        for name, text in topics.items()
    ]
