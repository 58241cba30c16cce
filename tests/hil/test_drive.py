from dataclasses import replace

import numpy as np
import pytest

from hil.plant import Conditions, Sensors, drive
from hil.vehicle import load_cycle, load_vehicle
from hil.vehicle.cycles import DATA_FOLDER
from lookup_tables.errors import InputError
from lookup_tables.model import simulate
from lookup_tables.pack import Pack

LEAF = load_vehicle("leaf-30")


@pytest.mark.parametrize(
    ("name", "seconds", "km", "top_kmh"),
    [("NEDC", 1180, 11.02, 120), ("wltc3b", 1800, 23.27, 131.3)],
)
def test_cycles_have_their_published_figures(name, seconds, km, top_kmh):
    speed_kmh = load_cycle(name)
    assert (len(speed_kmh) - 1, speed_kmh.max()) == (seconds, top_kmh)
    assert speed_kmh.sum() / 3600 == pytest.approx(km, abs=0.015)


def test_road_load_at_a_steady_speed_by_hand():
    force_n = 0.5 * 1.1845 * 0.28 * 2.34117 * 25**2 + 0.008 * 1545 * 9.81
    assert LEAF.power_w(np.array([90.0, 90.0])) == pytest.approx(force_n * 25 / 0.866 + 300)


def test_the_pack_delivers_the_power_until_cut_off(panasonic):
    exact = Conditions(sensors=Sensors(0, 0, 0, 0, 0))
    log = drive(LEAF, "wltc", panasonic, Pack(96, 20), exact).log
    asked_w = LEAF.power_w(load_cycle("wltc"))
    assert (log.current_a * log.voltage_v)[1800:3600] == pytest.approx(asked_w, rel=0.01)
    assert 2.5 <= log.voltage_v.min() / 96 < 2.8


def test_the_plant_is_not_the_cell_in_the_tables(panasonic):
    simulated = drive(
        LEAF, "wltc", panasonic, Pack(96, 20), Conditions(sensors=Sensors(0, 0, 0, 0, 0))
    )
    log = simulated.log
    tabled = simulate(panasonic, replace(log, current_a=log.current_a / 20), 95)
    assert simulated.soc_pct[-1] < tabled.soc_pct[-1] - 2
    assert np.mean(tabled.voltage_v - log.voltage_v / 96) > 0.01


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("1545", "-1", "mass_kg must be above 0"),
        ("0.866", "87", "at most 1"),
        ("aux_w", "aux", "aux_w is missing"),
    ],
)
def test_a_bad_vehicle_names_its_key(tmp_path, old, new, message):
    (tmp_path / "a.toml").write_text((DATA_FOLDER / "leaf-30.toml").read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        load_vehicle(tmp_path / "a.toml")


def test_a_pack_that_is_too_small_is_refused(panasonic):
    with pytest.raises(InputError, match="at cut-off at once"):
        drive(LEAF, "wltc", panasonic, Pack(1, 1))
