"""The testbed is itself tested: each plausible bug must fail the shipped case that names it."""

import json

import pytest

from hil.estimator import load_estimator
from tests.support.command import bms

SOUND = load_estimator("simple-bms-c").source
CHARGE_SWITCH = "estimator_switches.may_charge = "
# The case, the words of its failure, and each text of the sound firmware with its stand-in.
BUGS = {
    "dead": ("healthy-discharge", "work_pct is 0", {"int stops_both = ": "int stops_both = 1 || "}),
    "never trips": ("runaway", "stayed closed", {CHARGE_SWITCH: CHARGE_SWITCH + "1 || "}),
    "late": ("over_v=0.3", "stayed closed", {"SET_MS = 1000": "SET_MS = 600000"}),
    "latching": ("over_v=0.3", "stayed open", {"CLEAR_MS = 2000": "CLEAR_MS = 2000000000"}),
    "chattering": (
        "chatter-in-charge",
        "switch opened",
        {"SET_MS = 1000, CLEAR_MS = 2000": "SET_MS = 1, CLEAR_MS = 1", "_MV = 100": "_MV = 0"},
    ),
    "blind to the last cell": (
        "each-cell-high*cell=4",
        "closed",
        {"cell < cells": "cell < cells - 1"},
    ),
    "watches only the pack": ("each-cell-low", "stayed closed", {"cell < cells": "cell < 0"}),
    "wrong sign": ("over-charge-current", "stayed closed", {"= -current_ma >": "= current_ma >"}),
    "overflowing timer": ("over-current*=3", "closed", {"int32_t waited_ms": "uint8_t waited_ms"}),
    "overflowing current": (
        "short-circuit",
        "closed",
        {"if (current_ma >": "if ((int16_t)current_ma >"},
    ),
    "swapped switches": (
        "under-voltage",
        "stayed closed",
        {"|| low.is_on": "|| high .is_on", "|| high.is_on": "|| low.is_on"},
    ),
    "threshold too high": ("over_v=0.085", "stayed closed", {"MARGIN_MV = 30": "MARGIN_MV = 100"}),
    "threshold too low": ("over_v=-0.16", "False trips", {"MARGIN_MV = 30": "MARGIN_MV = -200"}),
    "slow on a short": ("short-circuit", "stayed closed", {"_TIMES = 4": "_TIMES = 4000"}),
    "trips on an inrush": ("inrush", "switch opened", {"_TIMES = 4": "_TIMES = 1"}),
    "charges in the cold": ("cold-charge", "stayed closed", {" || is_cold": ""}),
    "degrees for tenths": ("over-temp", "closed", {"dc - pack.max_dc": "dc / 10 - pack.max_dc"}),
    "unsigned temperature": (
        "under-temp",
        "closed",
        {"min_dc - temperature_dc": "min_dc - (uint16_t)temperature_dc"},
    ),
    "skips a cell that reads low": (
        "cell-beyond-belief",
        "closed",
        {"        lowest_mv = mv <": "        if (mv < 1000) continue;\n        lowest_mv = mv <"},
    ),
    "skips an open thermistor": (
        "open-thermistor",
        "closed",
        {"int32_t cells =": "if (temperature_dc < -600) temperature_dc = 250; int32_t cells ="},
    ),
    "discharges with no thermistor": (
        "blind-discharge/*thermistor",
        "stayed closed",
        {"!(stops_both || low": "!(temperature_dc < -600 ? 0 : stops_both || low"},
    ),
    "never charges again once hot": (
        "hot-charge",
        "stayed open",
        {
            CHARGE_SWITCH: "static int was_hot; was_hot |= hot.is_on;\n"
            + CHARGE_SWITCH
            + "!was_hot && "
        },
    ),
    "retries a flat cell at once": (
        "one-bad-cell",
        "opened",
        {"RETRY_MS = 30000": "RETRY_MS = 2000"},
    ),
}
ALARMIST = """
void estimator_start(const estimator_pack *pack) { estimator_outputs.soc_mpct = pack->soc_mpct; }
int estimator_step(int dt_ms, int current_ma, int voltage_mv, int temperature_dc) {
    estimator_outputs.flags = 255;
    estimator_outputs.discharge_limit_ma = estimator_outputs.charge_limit_ma = 0;
    return 75000;
}
"""


def results_in(folder):
    return json.loads((folder / "bms-campaign/results.json").read_text())


@pytest.mark.slow
@pytest.mark.parametrize("bug", BUGS)
def test_a_broken_firmware_fails_the_case_that_names_its_fault(bug, tmp_path):
    case, words, changes = BUGS[bug]
    source = SOUND
    for old, new in changes.items():
        assert source.count(old) == 1
        source = source.replace(old, new)
    (tmp_path / "bms.c").write_text(source)
    flags = "--estimator", "bms.c", "--only", case, "--jobs", 1
    assert words in bms("campaign", "protection", *flags, status=1, cwd=tmp_path).stdout


@pytest.mark.slow
def test_firmware_that_raises_every_flag_and_allows_nothing_fails_standard(tmp_path):
    (tmp_path / "bms.c").write_text(ALARMIST)
    only = [f"--only={name}/" for name in ("charge", "overheat", "power-limit", "dropout")]
    bms("campaign", "standard", "--estimator", "bms.c", *only, status=1, cwd=tmp_path)
    reasons = [" ".join(result["reasons"]) for result in results_in(tmp_path)]
    assert len(reasons) == 5
    assert all("charged_ah is" in text or "it raised" in text for text in reasons)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("target", "estimator"),
    [
        ("micropython", None),
        ("micropython", "cellgauge-c"),
        ("micropython", "simple-bms-c"),
        ("cortex-m", None),
        ("cortex-m", "cellgauge-c"),
    ],
)
def test_sound_firmware_passes_protection(target, estimator, tmp_path):
    flags = ["--target", target, *(["--estimator", estimator] if estimator else [])]
    bms("campaign", "protection", *flags, cwd=tmp_path, timeout=900)
    assert [result["status"] for result in results_in(tmp_path)] == ["passed"] * 52


@pytest.mark.slow
@pytest.mark.parametrize("margin_mv", [30, 100])
def test_flags_stand_for_the_switches_of_firmware_that_has_none(margin_mv, tmp_path):
    lines = [line for line in SOUND.splitlines() if "estimator_switches" not in line]
    (tmp_path / "bms.c").write_text("\n".join(lines).replace("_MV = 30", f"_MV = {margin_mv}"))
    only = [f"--only={name}" for name in ("over_v=0.085", "under_v=0.085", "chatter", "blind")]
    is_late = margin_mv > 80
    bms("campaign", "protection", "--estimator", "bms.c", *only, status=is_late, cwd=tmp_path)
    results = {result["name"]: result for result in results_in(tmp_path)}
    assert len(results) == 6
    for name, result in results.items():
        if "0.085" in name:
            assert result["status"] == ("failed" if is_late else "passed")
        elif "chatter" in name and not is_late:  # where a noisy reading first holds for a second
            assert margin_mv < result["figures"]["tripped_beyond_mv"] < margin_mv + 25
