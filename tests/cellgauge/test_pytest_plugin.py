import re
import subprocess
import sys

import pytest

from hil.flash import flash
from hil.targets import emulate
from lookup_tables.tables import make_image
from tests.support.paths import ROOT

GUIDE = (ROOT / "docs" / "testing.md").read_text()


@pytest.fixture
def run_the_guides_test(tmp_path):
    (tmp_path / "test_mine.py").write_text(re.search(r"```python\n(.*?)```", GUIDE, re.S)[1])
    command = [sys.executable, "-m", "pytest", "-q"]
    return lambda *flags: (
        subprocess.run([*command, *flags], cwd=tmp_path, capture_output=True, text=True).stdout
    )


@pytest.mark.slow
def test_on_a_target(run_the_guides_test):
    assert "2 passed" in run_the_guides_test("--bms-target", "cpython")


@pytest.mark.slow
def test_on_a_port(run_the_guides_test, a123):
    with emulate() as port:
        flash(port, make_image(a123))
        assert "2 passed" in run_the_guides_test("--bms-port", port, "--bms-cell", "a123-26650")
        assert "the board holds other tables" in run_the_guides_test("--bms-port", port)


def test_a_figure_that_the_estimator_lacks_is_a_skip(run_the_guides_test):
    said = run_the_guides_test("--bms-estimator", "counter-c", "-rs", "-k", "drive")
    assert "1 skipped" in said
    assert "what within_3_sigma_pct needs" in said


@pytest.mark.slow
def test_a_fault_in_a_closed_loop_is_a_plain_call(run_the_guides_test):
    flags = "--bms-pack", "4s", "-k", "trips", "--bms-estimator"
    assert "1 passed" in run_the_guides_test(*flags, "simple-bms-c")
    assert "1 skipped" in run_the_guides_test(*flags, "counter-c")
