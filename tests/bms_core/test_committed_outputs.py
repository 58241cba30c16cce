"""The outputs for a fixed input are committed, so that any change of behaviour shows in review.

Run as a module, this writes them again.
"""

import re

import numpy as np
import pytest

from bms_core import LATER_OUTPUTS, OUTPUTS, Gauge
from tests.support.paths import FIXTURES, ROOT

INPUT, OUTPUT = FIXTURES / "fixed_input.csv", FIXTURES / "fixed_outputs.csv"
NAMES = (*OUTPUTS, *LATER_OUTPUTS)
EVERY_ROWS = 20
MARKED_MODULES = "filter/[!k]*", "filter/known_soc", "learning/*", "steps/start", "steps/each_*"
MARKED_MODULES += "protection/mismatch", "protection/validation"


def outputs_text():
    gauge, lines = Gauge((FIXTURES / "v2/tables.bin").read_bytes()), [",".join(["row", *NAMES])]
    for number, row in enumerate(np.loadtxt(INPUT, int, delimiter=",", skiprows=1).tolist()):
        gauge.step(*row)
        if number % EVERY_ROWS == 0:
            lines.append(",".join(map(str, [number, *(getattr(gauge, name) for name in NAMES)])))
    return "\n".join([*lines, ""])


@pytest.mark.safety
def test_the_outputs_are_those_that_were_committed():
    assert outputs_text().splitlines() == OUTPUT.read_text().splitlines()


def test_each_constant_of_the_filter_says_where_it_comes_from():
    paths = [path for each in MARKED_MODULES for path in (ROOT / "bms_core").glob(f"{each}.py")]
    text = "".join(path.read_text("utf-8") for path in paths)
    constants = re.findall(r"^(#.*\n)?(?!MISMATCH )([A-Z_]+ = .*)", text, re.MULTILINE)
    marks = "Physical.", "Tuned.", "Range."
    assert len(constants) > 100
    assert [
        line
        for above, line in constants
        if not (line if "#" in line else above.strip()).endswith(marks)
    ] == []


if __name__ == "__main__":
    OUTPUT.write_text(outputs_text())
