"""Firmware on real MicroPython, publishing to a real Mosquitto."""

import json
import re
import signal
import time
from contextlib import ExitStack

import jinja2
import pytest

from lookup_tables.errors import InputWarning
from tests.support.boards import BOTH_CLOSED, PICO, steady, troubles_of
from tests.support.broker import PASSWORD, USER

# From Home Assistant's pages on the sensor and the binary sensor: a device class's units.
UNITS = {
    "battery": "%", "voltage": "V", "current": "A", "power": "W", "energy_storage": "Wh",
    "duration": "s", "temperature": "°C", "distance": "km", "energy": "kWh",
}  # fmt: skip
KEYS = {
    "name", "unique_id", "state_topic", "value_template", "availability_topic", "device", "origin",
}  # fmt: skip
ENTITIES = 22


def config_for(broker, password=PASSWORD, period_ms=100):
    return f"""period_ms = {period_ms}
{PICO}
[wifi]
ssid = "home"
[mqtt]
host = "127.0.0.1"
port = {broker.port}
name = "shed"
user = "{USER}"
password = "{password}"
interval_s = 1
"""


def wait_for_a_failure(board, words):
    give_up_s = time.monotonic() + 40
    while words not in (troubles := troubles_of(board)).last_failure:
        assert time.monotonic() < give_up_s, troubles
        time.sleep(0.05)
    return troubles


def test_discovery_describes_each_value_as_home_assistant_documents(bench_for, broker):
    with bench_for(config_for(broker), steady(900), speed=5) as (board, wiring):
        wiring.run_until(patience_s=None)
        state = broker.state("shed")
        discovered = broker.messages("homeassistant/#", ENTITIES)
        assert broker.messages("cellgauge/shed/status") == {"cellgauge/shed/status": "online"}
        board.power_off()
        while broker.messages("cellgauge/shed/status")["cellgauge/shed/status"] != "offline":
            assert wiring.now_s < 899
    shown = {}
    for topic, payload in discovered.items():
        component, key = re.fullmatch(r"homeassistant/(\w+)/[\w-]+/([\w-]+)/config", topic).groups()
        entity = json.loads(payload)
        assert KEYS <= set(entity) <= KEYS | {"device_class", "unit_of_measurement", "state_class"}
        assert (entity["state_topic"], entity["device"]["identifiers"]) == (
            "cellgauge/shed/state",
            ["cellgauge_shed"],
        )
        template = jinja2.Template(entity["value_template"], undefined=jinja2.StrictUndefined)
        shown[key] = template.render(value_json=state)
        is_a_total = key in ("charged_kwh", "discharged_kwh", "cycles")
        assert (entity.get("state_class") == "total_increasing") == is_a_total
        if component == "binary_sensor":
            assert entity.get("device_class", "problem") == "problem"
        elif "device_class" in entity:
            assert entity["unit_of_measurement"] == UNITS[entity["device_class"]]
    assert len({json.loads(payload)["unique_id"] for payload in discovered.values()}) == ENTITIES
    assert float(shown["soc_pct"]) == pytest.approx(50, abs=6)
    assert float(shown["power_w"]) == pytest.approx(float(shown["voltage_v"]), abs=0.002)
    assert (shown["charged_kwh"], shown["discharge_limit_a"]) == ("0.0", "10.0")
    names = ("current_a", "temperature_c", "time_to_full_s", "has_fault", "may_charge")
    assert [shown[name] for name in names] == ["1.0", "25.0", "None", "OFF", "ON"]


@pytest.mark.slow
def test_it_samples_on_time_through_the_brokers_restart(bench_for, broker):
    """On the real clock, so a call that waited for the network would make a sample late."""
    text = config_for(broker, period_ms=500).replace(
        "interval_s = 1", 'interval_s = 1\ndiscovery = ""'
    )
    with bench_for(text, steady(900), speed=1) as (board, wiring):
        wiring.run_until(patience_s=None)
        assert broker.state("shed")["current_a"] == 1
        broker.stop()
        wait_for_a_failure(board, "MQTT")
        broker.start()
        assert broker.state("shed")["late_samples"] == 0
        assert wiring.switches() == BOTH_CLOSED


@pytest.mark.slow
def test_a_frozen_broker_or_a_lost_wifi_holds_nothing_up_and_discovery_is_sent_again(
    bench_for, broker
):
    with bench_for(config_for(broker), steady(3000), speed=20) as (board, wiring):
        wiring.run_until(patience_s=None)
        broker.state("shed")
        broker.process.send_signal(signal.SIGSTOP)
        wait_for_a_failure(board, "does not answer")
        wiring.has_wifi = False
        assert wait_for_a_failure(board, "Wi-Fi").late_samples == 0
        broker.stop()
        broker.start()
        wiring.has_wifi = True
        assert len(broker.messages("homeassistant/#", ENTITIES)) == ENTITIES


def test_a_wrong_password_is_named_but_not_shown(bench_for, broker):
    with bench_for(config_for(broker, "hunter2"), steady(900), speed=5) as (board, wiring):
        wiring.run_until(patience_s=None)
        assert "hunter2" not in repr(wait_for_a_failure(board, "refused the user or the password"))


def test_a_name_is_looked_up_once_before_the_first_sample(bench_for, broker):
    text = config_for(broker).replace("127.0.0.1", "localhost")
    with ExitStack() as stack:
        with pytest.warns(InputWarning, match="only when the board starts"):
            _, wiring = stack.enter_context(bench_for(text, steady(900), speed=20))
        wiring.run_until(patience_s=None)
        assert broker.state("shed")["current_a"] == 1


SLOW_SOCKET = """import socket, sys, time
class Socket:
    def __init__(self): self.real = socket.socket()
    def __getattr__(self, name): return getattr(self.real, name)
    def send(self, data):
        if b"/state" in data and data[0] == 0x30:
            time.sleep_ms(10_000)  # as lwIP does when it is out of memory
        return self.real.send(data)
class Module:
    def __getattr__(self, name): return Socket if name == "socket" else getattr(socket, name)
sys.modules["socket"] = Module()
from firmware.standalone.bms import Bms
Bms().run()
"""


def test_a_send_that_lwip_holds_up_for_10_s_delays_no_sample_and_is_reported(bench_for, broker):
    text = config_for(broker) + 'discovery = ""'
    with bench_for(text, steady(900), main=SLOW_SOCKET, speed=20) as (board, wiring):
        wiring.run_until(patience_s=None)
        assert wait_for_a_failure(board, "held a send up").late_samples == 0
        assert (wiring.watchdog_bites, wiring.switches()) == (0, BOTH_CLOSED)
