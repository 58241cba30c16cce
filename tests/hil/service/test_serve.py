"""`bms serve`, on standard input and through a real Mosquitto."""

import json
import os
import subprocess
from contextlib import ExitStack, contextmanager

import pytest

from bms_core import SENSOR_FAULT
from hil.replay import replay
from lookup_tables.cell_file import save_cell
from lookup_tables.identify.datasheet.fit import from_datasheet
from lookup_tables.logs import read_log, write_log
from lookup_tables.pack import Pack
from tests.support.broker import PASSWORD, USER, Broker, Device
from tests.support.cells import modelled, plain_cell, town_driving
from tests.support.command import BMS, bms, refused

SERVE = "serve", "--cell", "cell.json", "--state", "state.json"


@pytest.fixture
def folder(tmp_path):
    save_cell(plain_cell(), tmp_path / "cell.json")
    return tmp_path


def served(folder, lines, *flags):
    printed = bms(*SERVE, *flags, input=lines, cwd=folder).stdout
    return [json.loads(line) for line in printed.splitlines()]


def test_a_log_on_standard_input_ends_as_its_replay_does_across_a_restart(folder):
    log = modelled(plain_cell(), town_driving(900, 2.0), 80)[0]
    for name, part in (("first.csv", log[:451]), ("second.csv", log[450:])):
        write_log(folder / name, part)
        last = served(folder, (folder / name).read_text())[-1]
    trace = replay(plain_cell(), log)
    assert last["soc_pct"] == pytest.approx(trace["display_soc_pct"][-1], abs=0.1)
    assert last["discharged_kwh"] == pytest.approx(trace["discharged_wh"][-1] / 1000, abs=0.001)


def test_bad_lines_and_jumps_of_the_clock_are_counted_and_change_nothing(folder):
    def line(time_s, current_a="-500 mA", voltage_v=3.7):
        return json.dumps({"time_s": time_s, "current_a": current_a, "voltage_v": voltage_v})

    good = [line(time_s) for time_s in range(60)]
    clean = served(folder, "\n".join(good), "--sign", "charge-positive")[-1]
    (folder / "state.json").unlink()
    bad = [line(30, it) for it in ("unavailable", None, True, [1], "3 W", 1e999, 5000, "1.2.3")]
    bad += [line(30, voltage_v=3700), line("noon"), "[" * 5000, "\0\xff"]
    lines = [*good[:31], *bad, line(4e9), line(30), *good[31:]]
    last = served(folder, "\n".join(lines), "--sign", "charge-positive")[-1]
    assert (last["bad_readings"], last["clock_jumps"], last["current_a"]) == (12, 2, 0.5)
    assert last["last_trouble"] == "time: it jumped by -4e+09 s"
    assert last["soc_pct"] == pytest.approx(clean["soc_pct"], abs=0.05)


def test_with_no_sound_reading_it_gives_no_figure_and_saves_nothing(folder):
    last = served(folder, "1.0,3700\n")[-1]
    assert (last["soc_pct"], last["has_fault"], last["bad_readings"]) == (None, True, 1)
    assert "check its unit" in last["last_trouble"]
    assert not (folder / "state.json").exists()
    assert served(folder, "1.0,3700\n", "--unit", "voltage=mV")[-1]["voltage_v"] == 3.7


def test_the_sigma_grows_with_the_time_that_the_service_was_down(folder):
    save_cell(from_datasheet("lfp", 50), folder / "cell.json")
    lines = "time_s,current_a,voltage_v\n" + "".join(f"{30 * n},-0.5,3.58\n" for n in range(60))
    served(folder, lines)
    state, sigmas = json.loads((folder / "state.json").read_text()), []
    for down_s in (0, 6 * 3600):
        older = state | {"saved_at_s": state["saved_at_s"] - down_s}
        (folder / "state.json").write_text(json.dumps(older))
        sigmas.append(served(folder, "5,3.33\n")[-1]["soc_sigma_pct"])
    assert sigmas[1] > sigmas[0] + 5


def test_a_state_that_cannot_be_used_is_refused_and_kept(folder):
    served(folder, "0,3.7\n")
    whole = (folder / "state.json").read_text()
    state = json.loads(whole)
    for text, words in [
        (json.dumps(state | {"cell_tag": 1}), "another cell"),
        (json.dumps(state | {"version": 2}), "this version"),
        (json.dumps(state | {"memory": [*state["memory"][:-1], 12345]}), "damaged"),
        (whole[:200], "damaged"),
    ]:
        (folder / "state.json").write_text(text)
        assert words in refused(*SERVE, input="0,3.7\n", cwd=folder)
        assert (folder / "state.json").read_text() == text


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--current", "a"], "need --broker"),
        (["--broker", "mqtt://a:secret@127.0.0.1"], "CELLGAUGE_MQTT_PASSWORD"),
        (["--broker", "http://127.0.0.1"], "mqtt://"),
        (["--broker", "127.0.0.1", "--current", "a/#", "--voltage", "b"], "wildcard"),
        (["--unit", "current=W"], "A or mA"),
    ],
)
def test_wrong_flags_are_refused_before_anything_is_opened(folder, flags, words):
    assert words in refused(*SERVE, *flags, cwd=folder)


@contextmanager
def service(folder, broker, *flags, scheme="mqtt"):
    url = f"{scheme}://{USER}@127.0.0.1:{broker.port}"
    options = {"cwd": folder, "env": os.environ | {"CELLGAUGE_MQTT_PASSWORD": PASSWORD}}
    command = [*BMS, *SERVE, "--broker", url, "--interval", "0", *flags]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def hear(process, words):
    assert any(words in line for line in process.stderr)


@pytest.mark.slow
def test_retained_and_silent_inputs_are_stale_and_the_owner_is_told(folder, broker):
    flags = "--current", "amps", "--voltage", "pack#battery.volts", "--stale", "3"
    with Device(broker) as device:
        device.client.publish("amps", "2.0", retain=True).wait_for_publish()
        with service(folder, broker, *flags) as process:
            volts = '{"battery": {"volts": 3.7}}'
            first = device.until(lambda it: it["voltage_v"], pack=volts)
            assert (first["soc_pct"], first["current_a"], first["stale_inputs"]) == (None, None, 1)
            state = device.until(lambda it: not it["has_fault"], amps="1.5", pack=volts)
            assert (state["current_a"], state["power_w"]) == (1.5, 5.55)
            state = device.until(lambda it: it["current_a"] is None, pack=volts)
            assert (state["flags"], state["last_trouble"]) == (
                SENSOR_FAULT,
                "current: none for 3 s",
            )
            for key in ("soc_pct", "bad_readings"):
                topic = f"homeassistant/sensor/cellgauge_battery/{key}/config"
                assert json.loads(broker.messages(topic)[topic])["value_template"].count(key) == 1
            process.terminate()
            assert process.wait(30) == 143
    assert broker.messages("cellgauge/battery/status") == {"cellgauge/battery/status": "offline"}
    assert (folder / "state.json").exists()


@pytest.mark.slow
def test_tls_needs_a_certificate_that_it_trusts(folder, broker):
    request = "openssl req -x509 -newkey rsa:2048 -nodes -keyout key.pem -out ca.pem -subj /CN=test"
    command = [*request.split(), "-addext", "subjectAltName=IP:127.0.0.1"]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    (folder / "tls").mkdir()
    secure = Broker(
        broker.program, folder / "tls", f"certfile {folder}/ca.pem\nkeyfile {folder}/key.pem\n"
    )
    topics = "--current", "a", "--voltage", "v"
    with ExitStack() as stack:
        stack.callback(secure.stop)
        for flags, words in (((), "not trusted"), (("--ca-file", "ca.pem"), "Connected")):
            with service(folder, secure, *topics, *flags, scheme="mqtts") as process:
                assert words in process.stderr.readline()


@pytest.mark.slow
def test_a_week_of_a_home_store_outlives_the_broker_and_the_service(folder, broker, data):
    """Each outage loses ten minutes of readings."""
    cell, log = from_datasheet("lfp", 50), read_log(data / "home_store/summer.csv")
    log = log[log.time_s <= 7 * 86_400]
    save_cell(cell, folder / "cell.json")
    flags = ["--pack", "15s"]
    for quantity in ("current", "voltage", "temperature", "time"):
        flags += [f"--{quantity}", f"bms#{quantity}"]
    columns = log.current_a, log.voltage_v, log.temperature_c, log.time_s
    rows = [
        dict(zip(("current", "voltage", "temperature", "time"), it, strict=True))
        for it in zip(*columns, strict=True)
    ]

    def send(part):
        with Device(broker) as device:
            device.until(lambda it: it.get("time_s") == part[0]["time"], bms=json.dumps(part[0]))
            for first in range(1, len(part), 200):
                for row in part[first : first + 200]:
                    device.client.publish("bms", json.dumps(row))
                state = device.until(lambda it, row=row: it.get("time_s") == row["time"])
        return state

    third = len(rows) // 3
    with service(folder, broker, *flags) as process:
        hear(process, "Connected")
        send(rows[:third])
        broker.stop()
        hear(process, "has gone")
        broker.start()
        hear(process, "Connected")
        assert send(rows[third + 20 : 2 * third])["clock_jumps"] >= 1
    with service(folder, broker, *flags) as process:
        hear(process, "Going on from")
        hear(process, "Connected")
        last = send(rows[2 * third + 20 :])
    trace = replay(cell, log, Pack(15))
    assert last["soc_pct"] == pytest.approx(trace["display_soc_pct"][-1], abs=1)
    assert last["discharged_kwh"] == pytest.approx(trace["discharged_wh"][-1] / 1000, rel=0.02)
