"""The vehicle and the gauge against a real car on a dynamometer."""

import numpy as np
import pytest

from hil.plant import driving_range
from hil.replay import replay
from hil.score.figures import range_figures
from hil.vehicle import demand_of, load_vehicle
from hil.vehicle.calibrate import calibrate, measured
from lookup_tables.cell_file import load_cell
from lookup_tables.chemistries import load_template
from lookup_tables.errors import InputWarning
from lookup_tables.identify import Source, identify
from lookup_tables.logs import joined, read_log
from lookup_tables.pack import Pack

SPARK = load_vehicle("spark-ev")


@pytest.fixture(scope="module")
def logs(data):
    return {int(it.name[6:8]): read_log(it) for it in data.glob("spark_ev/*")}


def test_the_shipped_losses_come_from_file_13_alone(logs):
    train = SPARK.drivetrain
    shipped = train.motor.efficiency.item(), train.drag_nm, train.motor.copper_w_per_nm2
    found = list(calibrate(SPARK, logs[13]).keys.values())
    assert found == pytest.approx([SPARK.aux_w, *shipped, SPARK.regeneration.share], rel=0.01)


@pytest.mark.parametrize("number", [14, 15, 16])
def test_they_predict_the_energy_of_the_other_files(logs, number):
    run = measured(logs[number])
    modelled_wh = demand_of(SPARK, run.route, run.ambient_c).bus_w.sum() / 3600
    assert modelled_wh == pytest.approx(run.power_w.sum() / 3600, rel=0.05)


def test_the_cold_depletions_distance(logs):
    run = measured(joined([logs[24], logs[25]]))
    found = driving_range(SPARK, run.route, -6, run.standstill_w).journey.distance_km
    assert found == pytest.approx(85.0, rel=0.1)


@pytest.mark.parametrize("numbers", [(13, 14, 15, 16), (24, 25)])
def test_the_gauges_range_follows_the_distance_that_was_left(logs, numbers):
    log = joined([logs[it] for it in numbers])
    assert np.count_nonzero(log.voltage_v < 100) > 10_000
    figures = range_figures(replay(load_cell("spark-ev"), log, Pack(96)))
    assert figures["range_rmse_pct"] <= 5.5
    assert figures["range_within_bounds_pct"] >= 90
    assert figures["range_bounds_width_pct"] <= 22


@pytest.mark.slow
@pytest.mark.parametrize("step", [1, -1])
def test_a_cell_refined_on_one_depletion_gives_the_range_on_the_other(logs, step):
    fitted, scored = [joined([logs[n] for n in it]) for it in ((13, 14, 15, 16), (24, 25))][::step]
    pack, prior = Pack(96), load_template("nmc")
    cell = identify([Source(pack.cell_log(fitted))], 52, limits={"min_v": 2.5}, like=prior).cell
    figures = range_figures(replay(cell, scored, pack))
    assert figures["range_rmse_pct"] <= 7
    assert figures["range_within_bounds_pct"] >= 90


def test_a_log_of_another_vehicle_is_not_taken_for_a_fit(logs):
    with pytest.warns(InputWarning, match="no motor makes e-bike"):
        calibrate(load_vehicle("e-bike"), logs[14])
