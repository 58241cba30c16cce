"""Whatever the readings, no number leaves 30 bits, and every output makes sense."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bms_core import NEVER_S, V1_MEMORY_INTS, Gauge
from bms_core.filter.kalman import STATES
from lookup_tables.tables import make_image
from tests.support.extremes import LARGEST, TABLES, extreme_run, stepped
from tests.support.overflow import Watched

IMAGES = {name: make_image(*it) for name, it in TABLES.items()}


def ask_what_if(gauge, row):
    for supposed in (1, row[1], row[4], 20_000, LARGEST):
        assert gauge.expected_charge_mah(supposed) >= 0
        assert 0 <= gauge.run_time_s(supposed) <= NEVER_S
        assert 0 <= gauge.range_at_speed_m(supposed) <= LARGEST
        assert 0 <= gauge.range_at_consumption_m(max(supposed, 1)) <= LARGEST


@pytest.mark.slow
def test_no_intermediate_leaves_the_small_integers():
    watched = Watched()
    for name, (cell, pack) in TABLES.items():
        gauge = watched.core.Gauge(IMAGES[name])
        # Two stops in traffic, which chance would hardly ever make.
        current_ma, voltage_mv = round(500 * cell.capacity_ah * pack.parallel), 3400 * pack.series
        for speed_mm_s in ([9000] * 2 + [0] * 3) * 3:
            gauge.step(20_000, current_ma, voltage_mv, 250, speed_mm_s)
        for seed in range(24):
            run = extreme_run(cell, pack, seed, 150)
            *_, last_row = stepped(gauge, *run, carry=seed % 4 > 0, wakes=seed % 3 == 0)
            if seed % 4 == 1:
                *_, last_row = stepped(gauge, *run, has_extremes=True)
            ask_what_if(gauge, last_row)
            gauge.set_soc(4000 * seed)
            assert min(gauge.lifetime_kwh()) >= 0
        gauge.forget()
        gauge.restore(gauge.memory()[:V1_MEMORY_INTS])
    assert [watched.sites[it] for it in watched.unvisited] == []


def test_the_watch_notices_an_overflow():
    with pytest.raises(AssertionError, match="mul: "):
        Watched().core.mul(2**29, 2**29)


def assert_sane(gauge, cell, pack):
    covariance = np.reshape(gauge._state.kalman.covariance, (STATES, STATES))
    known = np.flatnonzero(covariance.diagonal())  # until the first voltage, some have no prior
    assert np.all(np.linalg.eigvalsh(covariance[np.ix_(known, known)]) > 0)
    for mpct in (gauge.soc_mpct, gauge.display_soc_mpct, *gauge.outputs[21:45]):
        assert 0 <= mpct <= 100_000
    assert 0 < gauge.soc_sigma_mpct <= 50_000
    cells_mah = 1000 * cell.capacity_ah * pack.series * pack.parallel
    assert 0 <= gauge.energy_mwh <= 1 + 4 / 3 * cells_mah * cell.ocv_v.max()
    assert 0 <= gauge.range_low_m <= gauge.range_m <= gauge.range_high_m
    assert min(gauge.time_to_empty_s, gauge.time_to_full_s) >= 0
    assert max(gauge.time_to_empty_s, gauge.time_to_full_s) <= NEVER_S
    assert 0 <= gauge.discharge_limit_ma <= 1 + 1001 * cell.limits.max_discharge_a * pack.parallel
    assert 0 <= gauge.charge_limit_ma <= 1 + 1001 * cell.limits.max_charge_a * pack.parallel
    assert min(gauge.discharge_limit_mw, gauge.charge_limit_mw) >= 0
    assert 50_000 <= gauge.capacity_mpct <= 133_334
    assert 25_000 <= gauge.resistance_mpct <= 300_000
    assert 0 < gauge.capacity_sigma_mpct <= 50_000
    assert all(0 <= total < 10**9 for total in gauge.outputs[46:])
    assert not (gauge.is_full and gauge.is_empty)


@pytest.mark.parametrize("name", TABLES)
@settings(max_examples=20)
@given(seed=st.integers(0, 2**32))
def test_the_covariance_stays_positive_and_outputs_in_range(name, seed):
    gauge = Gauge(IMAGES[name])
    for _ in stepped(
        gauge, *extreme_run(*TABLES[name], seed, 300), wakes=seed % 2, has_extremes=seed % 3 == 1
    ):
        assert_sane(gauge, *TABLES[name])


def reading(low, high):
    return st.integers(low, high) | st.integers(-LARGEST, LARGEST)


@given(
    st.lists(
        st.tuples(
            *(reading(0, 5000), reading(-1300, 1300), reading(7000, 13_000)),
            *(reading(-300, 700), reading(0, 50_000), reading(0, 999)),
        ),
        min_size=1,
    )
)
def test_any_sequence_at_all_gives_sane_outputs(rows):
    gauge = Gauge(IMAGES["40 mAh"])
    for _ in stepped(gauge, -1, rows):
        assert_sane(gauge, *TABLES["40 mAh"])
