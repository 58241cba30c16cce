"""convert, analyze, identify and export, and their pages in a real browser."""

import numpy as np
import pytest

from lookup_tables.cell_file import load_cell
from lookup_tables.logs import read_log, write_log
from tests.support.browser import opened
from tests.support.cells import held, modelled, plain_cell
from tests.support.command import bms, refused, table
from tests.support.exports import EXPORTS, assert_is_the_test, lines

NAME = "=<img src=x onerror=alert(1)><b>&amp;"


@pytest.fixture
def pulses(tmp_path):
    currents_a = held((0, 60), *((2, 180), (0, 300)) * 19, (-2, 3400))
    write_log(tmp_path / f"{NAME}.csv", modelled(plain_cell(), currents_a)[0])
    return tmp_path / f"{NAME}.csv"


@pytest.mark.parametrize(("name", "first"), [("a.csv", "time_s"), ("a.bdf.csv", "Test Time / s")])
def test_convert_writes_the_format_that_the_name_asks_for(tmp_path, name, first):
    (tmp_path / "a.001").write_text(EXPORTS["maccor-unsigned"])
    assert "0.012 Ah out" in bms("convert", "a.001", "-o", name, cwd=tmp_path).stdout
    assert (tmp_path / name).read_text().startswith(first)
    assert_is_the_test(read_log(tmp_path / name))


@pytest.mark.slow
def test_flags_say_what_a_log_does_not(tmp_path):
    (tmp_path / "a.txt").write_text(lines("t/s,shunt,U/V", lambda r: (r.t, -1000 * r.a, r.v)))
    command = "convert", tmp_path / "a.txt", "-o", tmp_path / "a.csv"
    assert "--column current=HEADING" in refused(*command)
    assert "Write it like" in refused(*command, "--column", "shunt")
    flags = "--column current=shunt --unit current=mA --sign charge-positive --temperature 25"
    assert bms(*command, *flags.split()).stderr == ""
    assert_is_the_test(read_log(tmp_path / "a.csv"), has_temperature=False)


@pytest.mark.slow
def test_analyze_gives_tables_files_and_plots(tmp_path, pulses, chromium):
    assert "R1, mΩ" in bms("analyze", pulses, "-o", tmp_path / "out").stdout
    assert np.median(table(tmp_path / "out/pulses.csv")["r0_mohm"]) == pytest.approx(32, abs=1)
    assert f"\n'{NAME}," in (tmp_path / "out/cycles.csv").read_text()
    with opened(chromium, tmp_path / "out/report.html", ".main-svg") as page:
        page.locator(".chart").last.scroll_into_view_if_needed()
        page.wait_for_selector(".chart.wide .legendtext")
        assert page.text_content(".chart.wide .legendtext") == page.inner_text("td") == NAME
        assert page.surprises == []


@pytest.mark.slow
def test_identify_says_how_far_its_result_can_be_trusted(tmp_path, pulses, chromium):
    assert "left out" in bms("identify", pulses, "--rc", 2, "-o", tmp_path / "a.json").stdout
    with opened(chromium, tmp_path / "a.html", ".heatmaplayer image") as page:
        titles = ["What the model does not know", "How the logs differ", "Error by model order"]
        titles += ["Where there was no data", "Maps", NAME]
        assert "Verdict: rough" in page.inner_text("body")[:300]
        assert page.locator("h2").all_inner_texts() == titles
        assert "-22.5 to 22.5\tany" in page.inner_text("section:nth-of-type(4) table")
        assert float(page.locator(".headline dd").nth(3).inner_text()) < 1
        page.locator(".chart").last.scroll_into_view_if_needed()
        page.wait_for_selector("text=modelled")
        assert page.surprises == []


@pytest.mark.slow
def test_a_datasheet_is_enough_for_tables_and_an_export(tmp_path):
    like = "identify", "--like", "a123-26650", "-o", tmp_path / "big.json"
    assert "--capacity-ah" in refused(*like)
    bms(*like, "--capacity-ah", 100, "--resistance-mohm", 1.2)
    assert load_cell(tmp_path / "big.json").capacity_ah == pytest.approx(100)
    bms("tables", "--cell", "big.json", "-o", "big.h", cwd=tmp_path)
    assert "mV RMS" in bms("export", "--cell", "big.json", "-o", "a.yaml", cwd=tmp_path).stdout
