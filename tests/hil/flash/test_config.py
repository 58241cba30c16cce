"""A board's configuration: its keys, and whether it suits the pack and the board."""

import re
from pathlib import Path

import pytest

from hil.flash import Engine, read_config
from hil.flash.builds import Board, build
from hil.flash.suitability import read_config_for, suited_to
from lookup_tables.errors import InputError, InputWarning
from lookup_tables.pack import Pack
from lookup_tables.tables import make_image
from tests.support.boards import (
    ADC,
    CELL,
    PICO,
    PICO_PATH,
    heard,
    steady,
    with_ina,
)
from tests.support.cells import held, modelled
from tests.support.command import refused
from tests.support.in_process import config_of


def test_a_pin_that_cannot_do_its_job_is_found_by_flashing(bench_for):
    log = modelled(CELL, held((1, 10)))[0]
    with (
        pytest.raises(InputError, match=r"bad SDA.*Check the pins"),
        bench_for(PICO.replace("sda = 4", "sda = 6"), log),
    ):
        pass


def test_a_shunt_that_ends_below_the_packs_limit_gets_a_warning():
    with pytest.warns(InputWarning, match="ends at 41 A"):
        read_config(PICO_PATH, most_a=50)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("shunt_mohm", "shunt_ohm", "Is shunt_ohm meant to be it"),
        ("charge_pin = 17", "charge_pin = 4", "already in use"),
        ('"ina226"', '"ina229"', "Did you mean ina2"),
        ('"ina226"', '"ina219"\ndivider = 2', "reads the voltage at its shunt"),
        ("sda = 4", 'sda = "4"', "number with no quotes"),
        ("sda = 4", "", "sda is missing"),
        ("[ina]", '[bq]\nchip = "bq76952"\nshunt_mohm = 1\n[ina]', "takes 3 to 16 cells"),
        ("[ina]", "[can]\ncs = 9\ncrystal_mhz = 9\n[ina]", "crystal_mhz must be"),
        ("[ina]", "[rides]\ninterval_s = 0.1\n[ina]", "interval_s is 0.1"),
        ("[ina]", '[wifi]\nssid = "a"\n[ina]', r"\[mqtt\], which is missing"),
        ("[ina]", '[mqtt]\nhost = "a"\nname = "b/#"\n[ina]', "name must be letters"),
        ("[ina]", '[wifi]\nssid = "a"\npassword_env = "NO_SUCH_1"\n[ina]', "is not set"),
        ("[wheel]", "[wheels]", "Did you mean wheel"),
        (
            "[wheel]",
            "[[cells]]\npin=1\ndivider=2\n[[cells]]\npin=2\ndivider=2\n[wheel]",
            "pack of 1",
        ),
        ("[wheel]", "[voltage]\npin=1\ndivider=2\n[wheel]", r"either \[ina\]"),
        ("[ina]", "watchdog_ms = 500\n[ina]", "watchdog_ms must be"),
    ],
)
def test_a_bad_configuration_names_its_key(tmp_path, old, new, message):
    (tmp_path / "a.toml").write_text(PICO.replace(old, new))
    with pytest.raises(InputError, match=message):
        read_config(tmp_path / "a.toml")


def suited(tmp_path, text, series):
    (tmp_path / "a.toml").write_text(text)
    image = make_image(CELL, Pack(series))
    return suited_to(read_config_for(tmp_path / "a.toml", image), image)


TAPS = "[[cells]]\npin = 27\ndivider = 2\n[[cells]]\npin = 28\ndivider = 2\n"


@pytest.mark.parametrize(
    ("text", "series", "message"),
    [
        (PICO, 13, "INA226 ends at 36 V, and would get 54.6 V"),
        (with_ina("ina219"), 7, "INA219 ends at 26 V"),
        (with_ina("ina228"), 21, "INA228 ends at 85 V"),
        (ADC, 4, r"\[voltage\] ends at 13.2 V"),
        (PICO + TAPS, 2, r"cells\[2\] ends at 6.6 V"),
    ],
    ids=["ina226", "ina219", "ina228", "divider", "tap"],
)
def test_a_pack_beyond_a_sensors_rating_is_refused(tmp_path, text, series, message):
    with pytest.raises(InputError, match=message):
        suited(tmp_path, text, series)


def test_that_refusal_comes_before_the_port_is_touched(tmp_path):
    flags = "--pack", "13s", "--config", PICO_PATH, "--port", tmp_path / "absent"
    assert "ends at 36 V" in refused("flash", "--cell", "lg-hg2", *flags)


@pytest.mark.parametrize(
    ("text", "series", "message"),
    [
        (ADC.replace("divider = 4", "divider = 3.83"), 3, "short of the over-voltage trip"),
        (ADC.replace("zero_v = 1.65", "zero_v = 3.1"), 1, "ends at 2 A of charge"),
        (PICO.replace("shunt_mohm = 2", "shunt_mohm = 8"), 1, "ends at 10.2 A of discharge"),
        (PICO.replace("shunt_mohm = 2", "shunt_mohm = 2\ndivider = 2"), 13, "negative lead"),
        (
            PICO.replace("series_ohm = 10_000", "series_ohm = 100"),
            1,
            "cannot read the limit of -20",
        ),
    ],
    ids=["voltage", "charge", "discharge", "common mode", "temperature"],
)
def test_a_limit_that_a_sensor_cannot_see_is_warned_of(tmp_path, text, series, message):
    with pytest.warns(InputWarning, match=message):
        suited(tmp_path, text, series)


@pytest.mark.parametrize(
    "line",
    ['password = "hunter2', "password = hunter2", 'password = ["hunter2"]', 'password = "hunter2"',
     'password_env = "hunter2"', 'password_env = "hunter2!"', 'host = "mqtt://me:hunter2@a"'],
)  # fmt: skip
def test_no_error_repeats_a_password(tmp_path, line):
    host = "" if line.startswith("host") else 'host = "a"'
    with pytest.raises(InputError) as raised:
        suited(tmp_path, f'{PICO}[mqtt]\nname = "a"\n{host}\n{line}\n', 1)
    assert "hunter2" not in str(raised.value).replace(str(tmp_path), "")


def by_name(text):
    return re.sub(r"(pin|sda|scl|cs|sck|mosi|miso) = (\d+)", r'\1 = "PA\2"', text)


@pytest.mark.parametrize("port", ["stm32", "mimxrt"])
@pytest.mark.parametrize("has_bus_pins", [True, False])
def test_a_port_with_named_pins_and_fixed_buses_runs(bench_for, port, has_bus_pins):
    text = 'saving = "daily"\n' + PICO
    text += "[uart]\nid = 1\n[can]\ncs = 9\ncrystal_mhz = 8\nsck = 10\nmosi = 11\nmiso = 12\n"
    text = text if has_bus_pins else re.sub(r"(sda|scl|sck|mosi|miso) = \d+", "", text)
    with bench_for(by_name(text), steady(), port=port) as (board, wiring):
        assert heard(board, wiring, 5, board.uart_port)[-1].readings[1] == 1000
        assert (wiring.levels["PA16"], wiring.levels["PA17"]) == (1, 1)
        assert wiring.can.frames


def test_an_nrf_runs_with_no_watchdog_and_says_so(bench_for):
    with (
        pytest.warns(InputWarning, match="no machine.WDT|no machine.Timer") as warned,
        bench_for(PICO + "[uart]\nid = 0\n", steady(), port="nrf") as (board, wiring),
    ):
        assert heard(board, wiring, 5)[-1].may_discharge
    assert len(warned) == 2


def test_a_chip_that_does_not_answer_is_named_by_flashing(bench_for):
    with (
        pytest.warns(InputWarning, match="check the wiring of its sensor chip"),
        bench_for(PICO, steady(), i2c_chips={0x40: None}),
    ):
        pass


@pytest.mark.parametrize("engine", [Engine.NATIVE, Engine.BYTECODE])
def test_only_the_configured_code_is_flashed(engine):
    image = make_image(CELL)
    files = build(engine, Board(0xB06), True, config_of(PICO + "[rides]\n", image))
    code = b"".join(files.values())
    assert all(text in code for text in (b"the chip had lost its settings", b"the flash is full"))
    assert not any(text in code for text in (b"the broker", b"PYLON"))
    assert not {"bq769x2", "ina228", "discovery"} & {Path(path).stem for path in files}


@pytest.mark.parametrize(
    ("line", "words"),
    [('chip = "bq769142"', "not supported"), ('chip = "bq76952"\nfets = "low-side"', "DDSG")],
)
def test_a_bq_board_that_we_cannot_drive_is_refused(tmp_path, line, words):
    with pytest.raises(InputError, match=words):
        suited(tmp_path, f"[bq]\nshunt_mohm = 1\n{line}", 12)


@pytest.mark.parametrize(("line", "float_v"), [("", 3.39), ('inverter = "victron"', 3.45)])
def test_a_victron_gets_a_float_voltage_that_it_does_not_clip(a123, line, float_v):
    text = f'[bq]\nchip = "bq76952"\nshunt_mohm = 1\n[can]\ncs = 1\ncrystal_mhz = 8\n{line}\n'
    image = make_image(a123, Pack(16))
    assert config_of(text, image)["can"]["float_cell_v"] == pytest.approx(float_v, abs=0.03)
    with pytest.raises(InputError, match=r"at most the 3\.6 V"):
        config_of(text + "float_cell_v = 3.7", image)
    if line:
        with pytest.warns(InputWarning, match=r"lowers it to 52\.4 V"):
            config_of(text + "float_cell_v = 3.4", image)
