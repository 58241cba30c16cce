"""The outputs for a fixed input are committed, so that any change of behaviour shows in review.

Run as a module, this writes them again.
"""

import re
from pathlib import Path

import numpy as np
import pytest

from bms_core import LATER_OUTPUTS, OUTPUTS, Gauge

FIXTURES = Path(__file__).parents[1] / "fixtures"
INPUT, OUTPUT = FIXTURES / "fixed_input.csv", FIXTURES / "fixed_outputs.csv"
NAMES = (*OUTPUTS, *LATER_OUTPUTS)
EVERY_ROWS = 20
FILTER_MODULES = (
    "consistency counting ends estimator health known_soc learning mismatch prediction sampling "
    "search settling start upkeep validation"
)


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
    core = Path(__file__).parents[2] / "bms_core"
    text = "".join((core / f"{name}.py").read_text("utf-8") for name in FILTER_MODULES.split())
    constants = re.findall(r"^(?!MISMATCH )[A-Z_]+ = .*", text, re.MULTILINE)
    assert len(constants) > 50
    assert [it for it in constants if not it.endswith(("Physical.", "Tuned.", "Range."))] == []


if __name__ == "__main__":
    OUTPUT.write_text(outputs_text())
