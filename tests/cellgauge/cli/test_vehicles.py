import json

import numpy as np
import pytest

from hil.vehicle.routes import DATA_FOLDER
from tests.support.browser import opened
from tests.support.command import bms, refused, table

BIKE = "--vehicle", "e-bike"


@pytest.mark.slow
def test_range_as_json_and_with_an_old_pack():
    new, old = (
        json.loads(bms("range", *BIKE, "--aux-w", 0, "--json", *more).stdout)
        for more in ([], ["--age-cycles", 500])
    )
    assert new["range_km"] * new["wh_per_km"] == pytest.approx(new["energy_wh"])
    assert new["losses_wh"]["auxiliaries"] == 0
    assert 0.7 < old["range_km"] / new["range_km"] < 1 - 0.13


@pytest.mark.slow
def test_a_sweep_has_a_table_a_file_and_a_page(tmp_path, chromium):
    route = tmp_path / "<b>=mine.csv"
    route.write_text("time_s,speed_kmh\n0,0\n20,22\n200,22\n220,0\n")
    cycles = "--cycle", "commute", "--cycle", route
    assert bms("range", *BIKE, *cycles, "--sweep", "-o", tmp_path).stdout.count("| commute") == 5
    assert np.all(np.diff(table(tmp_path / "range.csv")["range_km"].reshape(2, 5)) > 0)
    with opened(chromium, tmp_path / "report.html", ".legendtext") as page:
        assert page.locator(".legendtext").all_text_contents() == ["commute", "<b>=mine"]
        assert "Simulated" in page.inner_text("header")
        assert page.surprises == []


@pytest.mark.slow
def test_bad_input_is_refused():
    assert "Shipped vehicles: e-bike" in refused("range", "--vehicle", "bus")
    assert "Standard cycles: nedc" in refused("range", *BIKE, "--cycle", "nope")
    assert "-60 to 100" in refused("range", *BIKE, "--temperature", "nan")
    assert 'kind = "magnet"' in refused("transient", *BIKE, "-o", "a.csv")


@pytest.mark.slow
def test_run_scores_the_range_against_the_distance_left(tmp_path):
    command = "run", "--cell", "panasonic-18650pf", *BIKE, "--cycle", "commute", "--pack", "10s2p"
    failed = bms(*command, "-o", tmp_path, "--max-range-pct", 0.1, status=1)
    assert "range's RMSE is over the limit" in failed.stderr
    assert float(failed.stdout.split("range within ")[1].split()[0]) < 7
    assert "range error" in (tmp_path / "report.html").read_text()


@pytest.mark.slow
def test_a_campaign_drives_the_users_vehicle_on_their_route(tmp_path):
    (tmp_path / "bike.toml").write_text((DATA_FOLDER / "e-bike.toml").read_text())
    (tmp_path / "hill.csv").write_text("time_s,speed_kmh,slope_pct\n0,20,2\n100,20,2\n")
    matrix = (
        '[[matrix]]\nname = "{}"\nvehicle = "bike.toml"\ncycles = ["hill.csv"]\npower_share = 3\n'
    )
    (tmp_path / "a.toml").write_text(
        "[limits]\nrange_rmse_pct = 5\n"
        + matrix.format("whole")
        + matrix.format("cut")
        + "duration_s = 99\n"
    )
    printed = bms("campaign", "a.toml", "--jobs", 1, cwd=tmp_path, status=1).stdout
    assert "passed whole/hill.csv" in printed
    assert "range cannot be scored" in printed


@pytest.mark.slow
def test_a_transient_is_a_log_that_the_gauge_can_play(tmp_path):
    speeds = "--from-kmh", 30, "--to-kmh", 30.3, "--seconds", 0.1
    bms("transient", "--vehicle", "study-d", *speeds, "--rate-hz", 40_000, "-o", tmp_path / "a.csv")
    current_a = table(tmp_path / "a.csv")["current_a"]
    assert current_a[-400:].mean() > 2 * current_a[:400].mean() > 0
    last = current_a[-400:] - np.polyval(np.polyfit(range(400), current_a[-400:], 2), range(400))
    assert 100 * np.abs(np.fft.rfft(last)).argmax() == 10_000  # twice the carrier
    bms("replay", "--cell", "study-d", "--pack", "100s60p", "a.csv", "-o", "out", cwd=tmp_path)
    assert table(tmp_path / "out/a.csv")["soc_pct"][-1] == pytest.approx(80, abs=2)


@pytest.mark.slow
def test_one_pass_gives_the_soc_on_arrival_with_a_margin(tmp_path, chromium):
    flags = "range", "--vehicle", "leaf-30", "--cycle", "wltc", "--json"
    whole = json.loads(bms(*flags).stdout)
    once = json.loads(bms(*flags, "--soc", 50, "--once", "-o", tmp_path).stdout)
    assert once["distance_km"] == pytest.approx(23.27, abs=0.05)
    used_pct = 90 * once["distance_km"] / whole["range_km"]
    assert 50 - once["arrival_soc_pct"] == pytest.approx(used_pct, rel=0.15)
    assert 1 < once["arrival_soc_pct"] - once["arrival_soc_low_pct"] < 5
    assert once["margin_pct"] == pytest.approx(once["arrival_soc_low_pct"] - 6)
    with opened(chromium, tmp_path / "report.html", ".legendtext") as page:
        assert "a hard day" in page.locator(".legendtext").all_text_contents()
        assert page.surprises == []
    half = json.loads(bms(*flags, "--soc", 51).stdout)
    assert half["range_km"] == pytest.approx(whole["range_km"] / 2, rel=0.1)


def test_one_pass_says_where_the_pack_runs_out():
    flags = "range", "--vehicle", "leaf-30", "--cycle", "wltc", "--once", "--soc"
    assert "it runs out after 1" in bms(*flags, 14).stdout
    assert "over 6 and up to 100" in refused(*flags, 5)
