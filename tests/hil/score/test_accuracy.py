"""The gauge on real logs that it was not fitted to. docs/accuracy.md has today's figures."""

import json
from dataclasses import replace

import numpy as np
import pytest

from hil.replay import Replayer, replay
from hil.score import means, score
from lookup_tables.cell_file import load_cell, save_cell
from lookup_tables.errors import InputError
from lookup_tables.identify import Source, identify
from lookup_tables.logs import read_log, write_log
from lookup_tables.pack import Pack
from tests.support.cells import held, modelled, plain_cell, town_driving
from tests.support.command import bms


def mean_scores(cell, folder):
    return means([score(cell, read_log(path)).figures for path in sorted(folder.iterdir())])


@pytest.fixture(scope="module")
def panasonic_scores(data, panasonic):
    return mean_scores(panasonic, data / "panasonic_18650pf/check")


def test_panasonic(panasonic_scores):
    most = {
        "full": 0.4,
        "boot": 1.4,
        "offset": 0.9,
        "voltage_mv": 32,
        "energy_pct": 2,
        "sigma": 3.5,
    }
    most["late_offset"] = 2
    assert {key: panasonic_scores[key] for key in most if panasonic_scores[key] > most[key]} == {}
    assert panasonic_scores["within_3_sigma_pct"] >= 97


def test_panasonic_at_room_temperature(data, panasonic):
    paths = data.glob("panasonic_18650pf/check/* 25degC*")
    assert means([score(panasonic, read_log(it)).figures for it in paths])["full"] <= 0.5


def test_days_of_use_on_the_command_line(data):
    days = data / "panasonic_18650pf/days/25C.csv"
    figures = json.loads(bms("score", "--cell", "panasonic-18650pf", days, "--json").stdout)["mean"]
    assert figures["energy_pct"] <= 2.7
    assert figures["stranded"] <= 3.5
    assert figures["display_rmse"] <= 2
    assert figures["display_leap"] <= 3
    assert max(figures["learned"], figures["cheap"]) <= 1


def test_lg(data):
    figures = mean_scores(load_cell("lg-hg2"), data / "lg_hg2/check")
    assert figures["full"] <= 0.7
    assert figures["boot"] <= 1.8
    assert figures["within_3_sigma_pct"] >= 97


def test_a123(data, a123):
    figures = mean_scores(a123, data / "a123_26650/check")
    assert figures["full"] <= 0.4
    assert figures["offset"] <= 0.95
    assert figures["within_3_sigma_pct"] >= 97


def test_switched_on_on_the_real_plateau_it_says_that_it_does_not_know(data, a123):
    log = read_log(data / "a123_26650/check/A002_UDDS_P25.mat")
    first = np.argmax(log.discharged_ah > 0.45 * a123.capacity_ah)
    assert replay(a123, log[first : first + 600])["soc_sigma_pct"].min() > 8


def last_complete_discharge(log):
    """Its charge and its current."""
    edges = np.flatnonzero(np.diff(np.r_[False, log.current_a > 0.2, False])).reshape(-1, 2)
    first, end = [
        it for it in edges if log.voltage_v[it[1] - 1] < 2.71 and log.voltage_v[it[0]] > 3.8
    ][-1]
    return log.discharged_ah[end - 1] - log.discharged_ah[first - 1], np.median(
        log.current_a[first:end]
    )


@pytest.mark.slow
def test_follows_a_cell_as_it_wears(data):
    dates = ("8_18", "9_8", "11_01", "11_24", "12_23")
    first, *later = (
        read_log(data / f"calce_cs2_35/CS2_35_{it}_10.xlsx", temperature_c=25) for it in dates
    )
    replayer = Replayer(identify([Source(first)], limits={"min_v": 2.7}).cell)
    replayer.play(first)
    for log in later:
        replayer.play(log, carry=True)
        true_ah, current_a = last_complete_discharge(log)
        expected_ah = replayer.gauge.expected_charge_mah(round(1000 * current_a)) / 1000
        assert expected_ah == pytest.approx(true_ah, rel=0.05)
    assert true_ah < 0.85 * last_complete_discharge(first)[0]


def test_names_the_leaf_cell_that_reaches_cut_off_first(data):
    log = read_log(next(data.glob("nissan_leaf/check/module*")))
    trace = replay(load_cell("nissan-leaf"), log, Pack(6, 2))
    end = np.argmin(log.cell_v.min(axis=1))
    socs_pct = [trace[f"cell{number}_soc_pct"][end] for number in range(1, 7)]
    assert trace["weakest_cell"][end] == 1 + np.argmin(log.cell_v[end]) == 1 + np.argmin(socs_pct)


@pytest.mark.slow
def test_the_score_of_a_known_fault(tmp_path):
    """An offset of C/20 for an hour takes a counter from 0 to 5 points out: 5 / √3 RMS."""
    cell = plain_cell(pairs=((40.0, 0.02),))
    save_cell(cell, tmp_path / "a.json")
    write_log(tmp_path / "a.csv", modelled(cell, held((1, 3600)))[0])
    flags = ("score", "--cell", tmp_path / "a.json", tmp_path / "a.csv")
    figures = json.loads(bms(*flags, "--json").stdout)["mean"]
    assert figures["counter offset"] == pytest.approx(5 / np.sqrt(3), rel=0.05)
    assert figures["full"] < 0.1
    assert "cellgauge / textbook / counter" in bms(*flags, "--textbook-cell", flags[2]).stdout


def test_a_charge_cannot_be_scored():
    log, _ = modelled(plain_cell(), town_driving(600, 1), 50)
    with pytest.raises(InputError, match="must be a discharge"):
        score(plain_cell(), replace(log, current_a=-log.current_a))


@pytest.mark.parametrize(("cell_v", "flag", "limit"), [(2.6, 2, "discharge"), (4.4, 1, "charge")])
def test_one_cell_in_a_string_too_long_to_follow_still_raises_its_flag(cell_v, flag, limit):
    log, _ = modelled(plain_cell(), held((1, 60)), 50)
    cells_v = np.tile(log.voltage_v[:, None], 96)
    cells_v[30:, 70] = cell_v
    log = replace(log, voltage_v=cells_v.sum(axis=1), cell_v=cells_v)
    trace = replay(plain_cell(), log, Pack(96))
    assert trace["flags"][[29, 32, 60]].tolist() == [0, flag, flag]
    assert trace[f"{limit}_limit_a"][29] > 0 == trace[f"{limit}_limit_a"][60]
