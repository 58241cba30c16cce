"""`import cellgauge`, pandas, plots, and living beside a user's own packages."""

import re
import subprocess
import sys

import numpy as np
import pandas
import pytest
import typer

import cellgauge
from cellgauge import InputError, InputWarning, Log, Trace, replay, write_log
from cellgauge.cli.app import app
from tests.support.command import bms
from tests.support.paths import ROOT

GUIDE = (ROOT / "docs/python.md").read_text()
USES_THE_BOARD = """
import cellgauge

def test_the_board(bms_bench):
    cell, pack = bms_bench.cell, bms_bench.pack
    vehicle = cellgauge.load_vehicle("leaf-30").sized_for(cell, pack)
    log = cellgauge.drive(vehicle, "wltc", cell, pack).log[:50]
    assert bms_bench.play(log).trace["soc_pct"][-1] > 90
    test_mine()
"""


@pytest.fixture(scope="module")
def log():
    time_s = np.arange(600.0)
    current_a = 1.0 + (time_s // 30 % 2)
    return Log("ride", time_s, current_a, 3.9 - 0.04 * current_a - time_s / 6000, 0 * time_s + 25)


def python(*arguments, **options):
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_every_name_loads_and_is_in_the_manual():
    for name in cellgauge.__all__:
        assert getattr(cellgauge, name).__name__ == name
        assert f"`{name}" in GUIDE
    with pytest.raises(AttributeError, match="no attribute 'nothing'"):
        _ = cellgauge.nothing


def test_the_package_and_the_plugin_load_nothing_until_they_are_used(tmp_path):
    loaded = python("-c", "import cellgauge.pytest_plugin, sys; print(*sys.modules)", cwd=tmp_path)
    assert not {"hil", "firmware", "bms_core", "lookup_tables", "numpy"} & set(loaded.split())


def test_the_manuals_script_goes_from_a_log_to_a_plot_without_pandas(log, tmp_path):
    script = re.search(r"```python\n(.*?)```", GUIDE, re.S)[1]
    assert script.count("import ") == 1
    write_log(tmp_path / "ride.csv", log)
    (tmp_path / "pandas.py").write_text("raise ImportError")
    python("-c", script, cwd=tmp_path)
    assert "SOC, %" in (tmp_path / "ride.html").read_text()


def test_a_log_and_its_results_go_to_pandas_and_back(log, panasonic):
    again = Log.from_pandas(log.to_pandas())
    assert np.allclose(again.to_pandas(), log.to_pandas())
    trace = replay(panasonic, log)
    frame = trace.to_pandas()
    assert frame["soc_pct"].iloc[-1] == trace["soc_pct"][-1]
    assert Trace.from_pandas(frame, log).to_pandas().equals(frame)
    with pytest.raises(InputError, match="a row for each"):
        Trace.from_pandas(frame[1:], log)


def test_a_frame_is_read_by_its_headings_and_units(log):
    columns = {"Time (s)": log.time_s, "Current (mA)": -1000 * log.current_a}
    frame = pandas.DataFrame(columns | {"Voltage (V)": log.voltage_v, "Temperature (C)": 25})
    with pytest.warns(InputWarning, match="charge-positive"):
        assert np.allclose(Log.from_pandas(frame).current_a, log.current_a)
    with pytest.raises(InputError, match="voltage"):
        Log.from_pandas(pandas.DataFrame(columns))


def test_plots_hold_the_data_and_show_in_jupyter(log, panasonic):
    trace = replay(panasonic, log)
    for figure, name, values in (
        (log.plot(), "voltage", log.voltage_v),
        (trace.plot(), "estimated", trace["soc_pct"]),
    ):
        assert np.array_equal(next(line.y for line in figure.data if line.name == name), values)
        assert "plotly" in figure._repr_html_()


@pytest.mark.slow
@pytest.mark.parametrize("has_init", [True, False], ids=["package", "folder"])
@pytest.mark.parametrize("name", ["hil", "firmware"])
def test_a_project_keeps_its_own_package(tmp_path, name, has_init):
    (tmp_path / name).mkdir()
    (tmp_path / name / "mine.py").write_text("ANSWER = 42")
    if has_init:
        (tmp_path / name / "__init__.py").touch()
    own_test = f"def test_mine():\n    from {name}.mine import ANSWER\n    assert ANSWER == 42\n"
    (tmp_path / "test_mine.py").write_text(own_test + USES_THE_BOARD)
    assert "2 passed" in python("-m", "pytest", "-q", cwd=tmp_path)


def test_each_command_has_an_example_whose_flags_are_its_own():
    commands = typer.main.get_command(app).commands
    for outer in commands.values():
        for command in getattr(outer, "commands", {"": outer}).values():
            assert command.epilog.startswith("Example: bms ")
            known = {flag for option in command.params for flag in option.opts}
            assert set(re.findall(r" (--?[a-z-]+)", command.epilog)) <= known


def test_the_shell_completes_a_command(monkeypatch):
    for name, value in (("COMP_WORDS", "bms ide"), ("COMP_CWORD", "1")):
        monkeypatch.setenv(name, value)
    monkeypatch.setenv("_BMS_COMPLETE", "complete_bash")
    assert bms().stdout.split() == ["identify"]
