"""The display's scores, on displays whose faults are known."""

import numpy as np
import pandas
import pytest

from hil.campaign import Setup, load_campaign, run_campaign
from hil.campaign.host import HOST
from hil.score.display import DisplayTruth
from hil.trace import Trace
from lookup_tables.pack import Pack
from tests.support.cells import held, modelled, plain_cell

CELL = plain_cell(r0_ohm=0.15)


def figures(log, true_pct, shown_pct):
    frame = pandas.DataFrame({"soc_pct": true_pct, "display_soc_pct": shown_pct})
    return DisplayTruth(log, true_pct, CELL, Pack()).figures(Trace.from_pandas(frame, log))


@pytest.fixture
def to_cut_off():
    log, true_pct = modelled(CELL, held(*((1, 110), (4, 10)) * 50))
    end = np.argmax(log.voltage_v < CELL.limits.min_v + 0.1)
    assert true_pct[end] > 30
    return log[:end], true_pct[:end]


def test_the_right_display_ends_at_0_where_the_soc_does_not(to_cut_off):
    log, true_pct = to_cut_off
    right_pct = np.interp(true_pct, [true_pct[-1], 100], [0, 100])
    assert figures(log, true_pct, right_pct) == pytest.approx(
        {"display_rmse": 0, "display_leap": 0}, abs=0.01
    )
    assert figures(log, true_pct, true_pct)["display_rmse"] > 15


@pytest.mark.parametrize(("size", "leap"), [(0, 0), (-20, 20 - 2 * 4.17), (20, 20 - 4.17)])
def test_with_no_cut_off_only_a_leap_is_scored(size, leap):
    log, true_pct = modelled(CELL, held((1, 2000)))
    shown_pct = true_pct + size * (log.time_s > 1000)
    assert figures(log, true_pct, shown_pct) == pytest.approx({"display_leap": leap}, abs=0.05)


def test_a_campaign_holds_a_case_to_both(tmp_path):
    (tmp_path / "a.toml").write_text(
        "[limits]\ndisplay_rmse = 0.01\ndisplay_leap = 0.01\n"
        '[[matrix]]\nname = "whole"\nduration_s = 36000\n'
        '[[matrix]]\nname = "short"\nduration_s = 900\n'
    )
    whole, short = run_campaign(load_campaign(tmp_path / "a.toml"), Setup(HOST), tmp_path / "out")
    assert [reason.split()[0] for reason in whole.reasons] == ["display_rmse", "display_leap"]
    assert "No discharge ended at cut-off" in short.reasons[0]
