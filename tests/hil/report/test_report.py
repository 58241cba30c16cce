"""The report, in a real browser."""

from dataclasses import replace

import numpy as np
import pytest

from hil.bench import open_bench
from hil.outcome import Truth
from hil.report import write_report
from hil.targets import Target
from lookup_tables.logs.frames import MOST_POINTS, thinned
from tests.support.browser import HOSTILE, opened
from tests.support.cells import modelled, plain_cell, town_driving


@pytest.fixture(scope="module")
def page(chromium, tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "report.html"
    cell = replace(plain_cell(), name=HOSTILE, credit=HOSTILE)
    log, soc_pct = modelled(cell, town_driving(1200, 2))
    log = replace(log, name=HOSTILE, speed_kmh=np.full(len(log), 30.0))
    with open_bench(Target.MICROPYTHON, cell) as bench:
        known = bench.play(log, Truth(soc_pct + 2, "Shifted.", is_simulated=True))
        write_report(path, bench, [known, bench.play(replace(log, name="b", speed_kmh=None))])
    with opened(chromium, path, "#log2 .main-svg") as shown:
        yield shown


def test_the_verdict_and_figures_come_first(page):
    assert page.inner_text("h1") == "Passed"
    assert "simulated" in page.inner_text("header .notice")
    assert float(page.inner_text(".headline dd")) == pytest.approx(2, abs=0.1)


def test_it_draws_every_plot_with_no_network(page):
    titles = page.locator("#log1 .infolayer text[class$=title]").all_text_contents()
    assert {"SOC, %", "Error, points", "Voltage, V", "Current, A", "Temp., °C", "Range, km"} <= set(
        titles
    )
    legends = page.locator("#log1 [class^=legend][class$=text]").all_text_contents()
    assert {"true", "estimated", "plain counter", "±3σ", "shown"} <= set(legends)
    assert page.surprises == []


def test_dragging_zooms(page):
    def minutes_shown():
        return np.ptp(page.evaluate("document.querySelector('.plot').layout.xaxis.range"))

    area = page.locator("#log1 .nsewdrag").first
    area.scroll_into_view_if_needed()
    box = area.bounding_box()
    assert minutes_shown() == pytest.approx(20)
    page.mouse.move(box["x"] + 0.3 * box["width"], box["y"] + 50)
    page.mouse.down()
    page.mouse.move(box["x"] + 0.5 * box["width"], box["y"] + 50, steps=5)
    page.mouse.up()
    assert minutes_shown() == pytest.approx(4, abs=0.2)


def test_names_stay_text(page):
    assert page.inner_text("#log1 h2") == HOSTILE
    assert page.title() == f"cellgauge: {HOSTILE}"
    assert page.locator("img").count() == 0


def test_a_log_with_no_truth_says_so(page):
    assert "The true SOC is not known" in page.inner_text("#log2")


def test_thinning_keeps_the_peaks():
    values = np.zeros(1_000_003)
    values[[12_345, -1]] = 7, -9
    few = thinned(values)
    assert (len(few) <= MOST_POINTS, few.max(), few.min()) == (True, 7, -9)
