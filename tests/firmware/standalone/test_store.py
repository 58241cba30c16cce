import os
import sys
from pathlib import Path

import pytest

from bms_core import Gauge
from firmware.standalone import store
from firmware.standalone.store import STATE_FILES, Store
from hil.replay import Replayer
from lookup_tables.model import worn
from lookup_tables.pack import Pack
from lookup_tables.tables import make_image
from tests.support.cells import modelled, plain_cell, town_driving

IMAGE = make_image(plain_cell())


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def booted(image=IMAGE):
    gauge = Gauge(image)
    return gauge, Store(gauge)


def generation():
    return max(int.from_bytes(Path(it).read_bytes()[12:16], "little") for it in STATE_FILES)


def saved_at(voltage_mv):
    """Boot, rest at a voltage until the gauge believes it, save, and return what a boot finds."""
    gauge, keeper = booted()
    gauge.reset()
    gauge.step(1000, 0, voltage_mv, 250)
    keeper.save()
    return booted()[0].memory()


@pytest.mark.parametrize("saves_before", [1, 2, 3])
@pytest.mark.parametrize("tail", ["nothing", "erased", "zeros", "old"])
def test_a_power_cut_at_any_byte_leaves_the_old_state_or_the_new(saves_before, tail):
    old = [saved_at(3300 + 100 * it) for it in range(saves_before)][-1]
    paths = [Path(it) for it in STATE_FILES]
    before = [it.read_bytes() if it.exists() else b"" for it in paths]
    new = saved_at(4000)
    [(path, was)] = [
        (it, was) for it, was in zip(paths, before, strict=True) if it.read_bytes() != was
    ]
    record = path.read_bytes()
    rest = {
        "nothing": b"",
        "erased": b"\xff" * len(record),
        "zeros": bytes(len(record)),
        "old": was,
    }[tail]
    assert old != new
    for length in range(len(record) + 1):
        path.write_bytes(record[:length] + rest[length:])
        gauge, keeper = booted()
        assert keeper.found == store.RESTORED
        assert gauge.memory() == (new if path.read_bytes() == record else old)
        keeper.save()  # which must not go over the only whole one
        assert sum(it.read_bytes() in (*before, record) for it in paths) == 1
        for other, content in zip(paths, before, strict=True):
            other.write_bytes(content)


def test_what_was_learned_comes_back(panasonic):
    replayer = Replayer(panasonic, Pack(wh_per_km=0.3))
    replayer.play(modelled(worn(panasonic, 0.9, 1.5), town_driving(4000, 1.5))[0])
    before = replayer.gauge
    Store(before).save()
    after, _ = booted(make_image(panasonic, Pack(wh_per_km=0.3)))
    assert after.memory()[2:] == before.memory()[2:]
    assert after.soc_mpct == pytest.approx(before.soc_mpct, abs=1)
    after.step(1000, 0, 3600, 250)
    assert after.resistance_mpct == before.resistance_mpct > 130_000


def test_a_state_that_was_unsure_is_not_trusted(a123):
    gauge, keeper = booted(make_image(a123))
    gauge.step(1000, 0, 3300, 250)
    keeper.save()
    again, _ = booted(make_image(a123))
    again.step(1000, 0, 3300, 250)
    assert again.soc_sigma_mpct > 10_000


@pytest.mark.parametrize(("voltage_mv", "found"), [(3605, store.RESTORED), (4000, store.STALE)])
def test_a_pack_that_was_charged_meanwhile_is_noticed(voltage_mv, found):
    gauge, keeper = booted()
    for _ in range(600):
        gauge.step(1000, 0, 3600, 250)
    keeper.save()
    gauge, keeper = booted()
    gauge.step(1000, 0, voltage_mv, 250)
    keeper.tend(1000)
    assert keeper.found == found
    assert gauge.soc_mpct == pytest.approx((voltage_mv - 3000) / 0.012, abs=2000)


def test_a_foreign_or_damaged_state_is_noticed_and_not_used():
    assert booted()[1].found == store.NONE
    saved_at(4000)
    gauge, keeper = booted(make_image(plain_cell(capacity_ah=3)))
    assert (keeper.found, gauge.soc_mpct) == (store.FOREIGN, 50_000)
    Path(STATE_FILES[0]).write_bytes(b"garbage")
    gauge, keeper = booted()
    assert (keeper.found, gauge.soc_mpct) == (store.CORRUPT, 50_000)


def test_writes_keep_to_their_budget_even_through_restarts():
    for _ in range(24):  # trips of five minutes, with a SOC that never rests
        gauge, keeper = booted()
        for step in range(30):
            gauge.reset(80_000 * (step % 2))
            keeper.tend(10_000)
    assert store.MOST_IN_HAND + 24 * 4 <= generation() <= store.MOST_IN_HAND + 24 * 5


def test_a_disk_that_is_full_stops_nothing():
    Path(STATE_FILES[0]).mkdir()
    keeper = booted()[1]
    keeper.save()
    assert not Path(STATE_FILES[1]).exists()


@pytest.mark.parametrize("hours_on", [1, 24 * 365])
def test_an_stm32s_own_flash_outlasts_ten_years(monkeypatch, hours_on):
    """A cycle in each hour that it runs. It starts once a day, or else never stops."""
    monkeypatch.setattr(sys, "platform", "pyboard")
    for _ in range(3650 if hours_on == 1 else 10):
        gauge, keeper = booted()
        for soc_mpct in (90_000, 10_000) * hours_on:
            gauge.outputs[0] = soc_mpct
            keeper.tend(1_800_000)
    assert store.DAILY_MOST_IN_HAND <= generation() <= 3660


def test_a_state_that_is_saved_only_daily_gives_the_health_but_not_the_soc(a123):
    gauge = Gauge(make_image(a123), 90_000)
    gauge.step(1000, 0, 3330, 250)
    gauge.step(600_000, 2000, 3260, 250)
    Store(gauge, "daily").save()
    again = Gauge(make_image(a123))
    Store(again, "daily")
    again.step(1000, 0, 3300, 250)
    assert again.soc_sigma_mpct > 10_000
    assert again.discharged_mwh == gauge.discharged_mwh > 1000


def test_an_stm32_with_an_sd_card_saves_often_and_never_means_never(monkeypatch):
    monkeypatch.setattr(sys, "platform", "pyboard")
    Store(Gauge(IMAGE), "never").save()
    assert not any(Path().iterdir())
    monkeypatch.setattr(os, "getcwd", lambda: "/sd")
    assert booted()[1].saving == store.OFTEN
