"""The templates and the shipped cells, and real cells that were left out of them."""

import numpy as np
import pytest

from hil.replay import replay
from hil.score import score
from lookup_tables import chemistries
from lookup_tables.cell_file import load_cell, shipped_cells
from lookup_tables.cells.library import LISTINGS
from lookup_tables.chemistries import CHEMISTRIES, nearest_chemistry
from lookup_tables.chemistries.spread import discharge_curve_v
from lookup_tables.errors import InputError
from lookup_tables.identify import identify
from lookup_tables.identify.datasheet.fit import from_datasheet
from lookup_tables.logs import Log, read_log
from tests.support.cells import held, modelled
from tests.support.command import bms, refused
from tests.support.left_out import left_out_scores


@pytest.mark.parametrize(
    ("chemistry", "limits", "advised"),
    [
        ("nmc", {"max_v": 4.35}, "Try lihv"),
        ("lipo", {"max_v": 4.4}, "Try lihv"),
        ("nmc", {"min_v": 1.5, "max_v": 4.0}, "Try sodium"),
        ("lfp", {"max_v": 4.2}, ""),
        ("lg-hg2", {"max_v": 3.65}, "Try lfp"),
    ],
)
def test_limits_of_another_chemistry_are_refused(chemistry, limits, advised):
    with pytest.raises(InputError, match=advised or "not like it") as error:
        from_datasheet(chemistry, 3, limits=limits)
    assert all(f"{name} (" in str(error.value) for name in CHEMISTRIES)


@pytest.mark.parametrize(("chemistry", "max_v"), [("lihv", 4.3), ("lihv", 4.45), ("sodium", 3.9)])
def test_a_cell_is_full_at_its_own_charge_voltage(chemistry, max_v):
    cell = from_datasheet(chemistry, 3, limits={"max_v": max_v})
    assert discharge_curve_v(cell)[-1] == pytest.approx(max_v - 0.02, abs=0.015)


def rested(cell, volts, seconds=60):
    ones = np.ones(seconds)
    return replay(cell, Log("", np.cumsum(ones), 0 * ones, volts * ones, 25 * ones))


def test_a_lipo_at_3_7_volts_is_nearly_empty():
    assert rested(from_datasheet("lipo", 2), 3.7)["soc_pct"][-1] < 22
    assert rested(from_datasheet("nmc", 2), 3.7)["soc_pct"][-1] > 42


def test_a_still_voltage_narrows_the_sigma_and_a_relaxing_one_does_not(panasonic):
    still = rested(panasonic, 3.7)["soc_sigma_pct"]
    assert still[-1] < min(still[0] / 3, 4)
    log, soc_pct = modelled(panasonic, held((6, 900), (0, 90)))
    trace = replay(panasonic, log[930:])
    assert trace["soc_sigma_pct"][-1] > 1.5 * still[-1]
    assert abs(trace["soc_pct"][-1] - soc_pct[-1]) < 2 * trace["soc_sigma_pct"][-1]


@pytest.mark.parametrize(("chemistry", "volts"), [("nmc", 4.14), ("lipo", 4.15), ("lfp", 3.38)])
def test_a_pack_that_has_relaxed_from_full_is_taken_for_nearly_full(chemistry, volts):
    assert rested(from_datasheet(chemistry, 3), volts)["soc_pct"][-1] > 96


def test_each_shipped_cell_is_listed_as_what_it_is():
    assert sorted(LISTINGS) == shipped_cells()
    for name, listing in LISTINGS.items():
        if listing.chemistry in CHEMISTRIES:
            kinds = [
                chemistries.KINDS[it]
                for it in (listing.chemistry, nearest_chemistry(load_cell(name)))
            ]
            assert kinds[0].family == kinds[1].family, name


@pytest.mark.slow
def test_bms_cells():
    listed = bms("cells").stdout
    assert all(f"| {name} " in listed for name in (*CHEMISTRIES, *shipped_cells()))
    assert "Borrowed: resistance" in bms("cells", "molicel-p42a").stdout
    assert "Did you mean molicel-p42a?" in refused("cells", "INR21700-P42A")


@pytest.mark.parametrize(
    ("typed", "meant"), [("vtc6", "sony-vtc6"), ("LG_M50", "lg-m50"), ("lipoo", "lipo")]
)
def test_a_near_miss_gets_a_suggestion(typed, meant):
    with pytest.raises(InputError, match=f"Did you mean {meant}\\b"):
        chemistries.load_template(typed)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("road", "most"),
    [
        ("label", {"rest": 5.5, "ratio": 2, "full": 5, "boot": 9}),
        ("ocv", {"rest": 1.5, "full": 3.6, "boot": 7.5}),
        ("curves", {"rest": 2.5, "full": 2, "boot": 3.5, "display_rmse": 2.5, "energy_pct": 3}),
    ],
)
def test_real_cells_that_are_left_out_of_their_template(data, road, most):
    figures = left_out_scores(data, road)
    assert {key: figures[key] for key in most if figures[key] > most[key]} == {}
    assert figures["within_3_sigma_pct"] >= 95


@pytest.mark.slow
@pytest.mark.parametrize(
    ("pattern", "like"),
    [("lg-m50/cc_*[15]C_25C*", None), ("samsung-30q/cc*", None), ("lg-m50/cc_[12]C_25C*", "nca")],
)
def test_good_logs_are_followed_whatever_the_prior(data, pattern, like):
    fit = identify([read_log(it) for it in data.glob(f"cells/{pattern}")], like=like)
    assert max(log.rmse_mv for log in fit.logs) < 10
    assert fit.verdict.is_usable


@pytest.mark.slow
def test_a_ride_that_dips_early_gives_a_capacity_inside_its_uncertainty(data, panasonic):
    log = read_log(next(data.glob("panasonic_18650pf/check/* 25degC_HWFTa*")))
    cell = identify([log[: np.argmax(log.voltage_v < 3.0) + 1]], 2.9, like="nmc").cell
    assert abs(100 * cell.capacity_ah / panasonic.capacity_ah - 100) < 1.5 * cell.doubt.capacity_pct
    assert (
        score(cell, log, true_capacity_ah=panasonic.capacity_ah).figures["within_3_sigma_pct"] > 97
    )
