"""The gauge on real logs, with a model from a datasheet or a few rides."""

import numpy as np
import pytest

from bms_core import MISMATCH
from hil.replay import replay
from hil.score import means, score
from lookup_tables.cell_file import load_cell
from lookup_tables.chemistries import load_template
from lookup_tables.identify import Grade, Source, identify
from lookup_tables.identify.charges import ends_of_full_charges
from lookup_tables.logs import Reading, read_log
from lookup_tables.pack import Pack
from lookup_tables.scaling import like

LG_AH, PANASONIC_AH = 2.78, 2.997


def mean_scores(cell, paths, true_ah):
    logs = [read_log(it) for it in sorted(paths)]
    assert logs
    return means([score(cell, log, true_capacity_ah=true_ah).figures for log in logs])


@pytest.mark.parametrize("label_ah", [2.4, 3.0, 3.6])
def test_it_learns_an_lg_cell_from_another_makers_model_and_a_wrong_label(
    data, panasonic, label_ah
):
    figures = mean_scores(like(panasonic, label_ah, 0.025), data.glob("lg_hg2/days/*"), LG_AH)
    assert max(figures["learned"], figures["cheap"]) <= 1.8
    assert figures["within_3_sigma_pct"] >= 97
    assert figures["sigma"] <= 5


def test_it_learns_a_panasonic_cell_in_the_cold_too(data):
    cell = like(load_cell("lg-hg2"), 2.9, 0.037, {"min_v": 2.5})
    figures = mean_scores(cell, data.glob("panasonic_18650pf/days/*C.csv"), PANASONIC_AH)
    assert figures["learned"] <= 3
    assert figures["within_3_sigma_pct"] >= 97


@pytest.mark.parametrize(
    ("template", "capacity_ah", "min_v", "pattern"),
    [
        ("nca", LG_AH, 2.8, "lg_hg2/check/*"),
        ("nmc", PANASONIC_AH, 2.5, "panasonic_18650pf/check/*"),
        ("nmc", 13.1, 2.7, "about_energy/nmc/drive_with*"),
        ("lfp", 2.075, 2.0, "about_energy/lfp/drive_with*"),
    ],
)
def test_the_first_discharge_on_a_datasheet(data, template, capacity_ah, min_v, pattern):
    cell = like(load_template(template), capacity_ah, limits={"min_v": min_v})
    figures = mean_scores(cell, data.glob(pattern), capacity_ah)
    assert figures["full"] <= 3
    assert figures["within_3_sigma_pct"] >= 95


@pytest.mark.slow
@pytest.mark.parametrize(
    ("whole", "cut"),
    [("551_Mixed1", "551_Mixed2"), ("552_Mixed3", "551_Mixed1"), ("551_Mixed2", "552_Mixed4")],
)
def test_two_warm_rides_refine_a_chemistry_and_stay_honest_in_the_cold(data, whole, cut):
    first, second = (read_log(data / f"lg_hg2/fit/25degC_{it}.csv") for it in (whole, cut))
    rides = [Source(first), Source(second[int(0.3 * len(second)) : int(0.7 * len(second))])]
    fit = identify(rides, 3.0, limits={"min_v": 2.8}, like=load_template("nca"))
    assert fit.verdict.grade == Grade.ROUGH
    assert 60 < fit.logs[1].start_soc_pct < 80
    for path in data.glob("lg_hg2/check/*"):
        figures = mean_scores(fit.cell, [path], LG_AH)
        assert figures["within_3_sigma_pct"] >= 95
        assert figures["full"] <= 2 or not path.name.startswith("25degC")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("template", "folder", "label_ah", "true_ah"),
    [("nmc", "nmc", 12.5, 13.1), ("lfp", "lfp", 2.0, 2.075)],
)
def test_a_hobby_chargers_discharge_finds_the_capacity(data, template, folder, label_ah, true_ah):
    reading = Reading(temperature_c=25, sign="charge-positive")
    discharge = read_log(next(data.glob(f"about_energy/{folder}/*Co2.csv")), reading)
    fit = identify([Source(discharge)], label_ah, like=load_template(template))
    assert fit.verdict.grade == Grade.ROUGH
    miss_pct = 100 * abs(fit.cell.capacity_ah / true_ah - 1)
    assert miss_pct < min(3 * fit.cell.doubt.capacity_pct, 5)
    figures = mean_scores(fit.cell, data.glob(f"about_energy/{folder}/drive_with*"), true_ah)
    assert figures["full"] <= 3
    assert figures["within_3_sigma_pct"] >= 95


@pytest.mark.slow
def test_a_lead_acid_block_loses_charge_and_not_capacity(data):
    reading = Reading(units={"current": "A", "voltage": "V"}, sign="discharge-positive")
    log, pack = read_log(data / "lead_acid/telemetry.csv", reading), Pack(6)
    cell = identify([Source(pack.cell_log(log))]).cell
    assert 0.9 < cell.charge_efficiency < 0.98
    trace = replay(cell, log, pack)
    fulls = ends_of_full_charges(pack.cell_log(log), cell.capacity_ah, cell.limits.max_v)
    is_cut_off = (log.voltage_v < log.voltage_v.min() + 0.15) & (log.current_a > 0.1)
    assert min(len(fulls), np.count_nonzero(is_cut_off)) > 3
    assert trace["soc_pct"][fulls].min() > 95
    assert trace["soc_pct"][is_cut_off].max() < 4
    assert not np.any(trace["flags"] & MISMATCH)
