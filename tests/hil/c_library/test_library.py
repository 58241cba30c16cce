"""The exported C, under sanitisers on the host and on a bare Cortex-M0+."""

import re
import subprocess
from array import array

import numpy as np
import pytest

import bms_core
from bms_core import OUTPUTS, Gauge
from hil.bench import open_bench
from hil.c_library import export_c_library, library_files
from hil.estimator import load_estimator
from hil.replay import replay
from hil.replay.samples import samples_of
from hil.targets import Target
from lookup_tables.logs import read_log, write_log
from lookup_tables.pack import Pack
from lookup_tables.tables import make_image
from tests.support.cells import modelled, town_driving
from tests.support.command import bms, refused
from tests.support.extremes import TABLES, extreme_run, stepped

STRICT = ["-std=c99", "-Wall", "-Wextra", "-Werror", "-pedantic"]
SANITISED = ["-O1", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
# It reads: the saved SOC, the count of cells, whether to wake from memory, and then rows.
DRIVER = r"""
#include <stdio.h>
#include "cellgauge.h"
int main(void) {
    static cellgauge gauge;
    int32_t head[3], row[6 + CELLGAUGE_MOST_CELLS];
    if (!fread(head, sizeof head, 1, stdin)) return 1;
    if (!cellgauge_start(&gauge, &cellgauge_pack, head[0], head[1])) return 2;
    for (int number = 0; fread(row, 4 * (6 + head[1]), 1, stdin); number++) {
        cellgauge_memory memory;
        if (head[2] && number % 7 == 6) {
            cellgauge_save(&gauge, &memory);
            memory.cell_tag++;
            if (cellgauge_restore(&gauge, &memory)) return 3;
            memory.cell_tag--;
            if (!cellgauge_restore(&gauge, &memory)) return 4;
        }
        cellgauge_sample sample = {row[0], row[1], row[2], row[3], row[4], row[5], row + 6};
        fwrite(cellgauge_step(&gauge, &sample), 4, 21 + head[1], stdout);
    }
    int32_t last[] = {cellgauge_expected_charge_mah(&gauge, 900),
                      cellgauge_run_time_s(&gauge, 5000),
                      cellgauge_range_at_speed_m(&gauge, 9000), sizeof gauge};
    return !fwrite(last, sizeof last, 1, stdout);
}
"""


@pytest.fixture(scope="module", params=[0, 1], ids=["narrow", "wide"])
def player(request, tmp_path_factory, panasonic):
    """Gives a function that links the library with some tables, and plays runs at it."""
    folder = tmp_path_factory.mktemp("library")
    export_c_library(make_image(panasonic), folder)
    (folder / "driver.c").write_text(DRIVER)
    compiler = ["cc", *STRICT, *SANITISED, f"-DCELLGAUGE_WIDE_ARITHMETIC={request.param}"]
    names = ["cellgauge", "cellgauge_memory", "driver"]
    subprocess.run([*compiler, "-c", *(f"{name}.c" for name in names)], cwd=folder, check=True)

    def linked(image):
        (folder / "tables.c").write_text(library_files(image)["cellgauge_tables.c"])
        subprocess.run(
            [*compiler, "tables.c", *(f"{name}.o" for name in names)], cwd=folder, check=True
        )

        def play(soc_mpct, rows, wakes=False):
            cells = len(rows[0]) - 6
            given = bytes(array("i", [soc_mpct, cells, wakes])) + np.array(rows, "<i4").tobytes()
            ints = np.frombuffer(subprocess.check_output(folder / "a.out", input=given), "<i4")
            return ints[:-4].reshape(-1, len(OUTPUTS) + cells), ints[-4:].tolist()

        return play

    return linked


@pytest.mark.slow
def test_extreme_inputs_give_identical_rows_under_the_sanitisers(player):
    for cell, pack in TABLES.values():
        image = make_image(cell, pack)
        play = player(image)
        for seed in range(8):
            run, gauge, wakes = extreme_run(cell, pack, seed, 150), Gauge(image), seed % 2 == 1
            outputs, (*answers, size_bytes) = play(*run, wakes)
            width = outputs.shape[1]
            assert outputs.tolist() == [
                list(gauge.outputs[:width]) for _ in stepped(gauge, *run, wakes=wakes)
            ]
            asked = (
                gauge.expected_charge_mah(900),
                gauge.run_time_s(5000),
                gauge.range_at_speed_m(9000),
            )
            assert (answers, size_bytes <= 2900) == (list(asked), True)


@pytest.mark.slow
def test_any_32_bit_reading_is_safe(player, panasonic):
    rows = np.random.default_rng(0).choice([-(2**31), 2**31 - 1, 0, 1000, 3700], (500, 8))
    gauge = Gauge(make_image(panasonic))
    held = rows.clip(1 - 2**30, 2**30 - 1).tolist()
    expected = [list(gauge.outputs[:23]) for _ in stepped(gauge, -1, held)]
    assert player(make_image(panasonic))(-1, rows)[0].tolist() == expected


def test_real_logs_give_identical_rows_under_the_sanitisers(player, data, panasonic):
    play = player(make_image(panasonic))
    for path in sorted(data.glob("panasonic_18650pf/check/*US06*")):
        log = read_log(path)
        assert np.array_equal(play(-1, samples_of(log).rows)[0], replay(panasonic, log).outputs)


@pytest.mark.slow
@pytest.mark.cortex_m
def test_the_cortex_m_gives_identical_rows_on_extreme_inputs():
    for cell, pack in TABLES.values():
        with open_bench(
            Target.CORTEX_M, cell, pack, estimator=load_estimator("cellgauge-c")
        ) as bench:
            for seed in range(4):
                soc_mpct, rows = extreme_run(cell, pack, seed, 100)
                bench.runner.start(None if soc_mpct < 0 else soc_mpct / 1000, len(rows[0]) - 6)
                answers, gauge = bench.runner.send(np.array(rows)), Gauge(make_image(cell, pack))
                width = answers.shape[1]
                assert answers.tolist() == [
                    list(gauge.outputs[:width]) for _ in stepped(gauge, soc_mpct, rows)
                ]


@pytest.mark.slow
@pytest.mark.cortex_m
def test_the_cortex_m_gives_identical_rows_on_a_real_log(data, a123):
    log = read_log(data / "a123_26650/check/A004_DYN_P25_FSAE.mat")
    with open_bench(Target.CORTEX_M, a123, estimator=load_estimator("cellgauge-c")) as bench:
        assert np.array_equal(bench.runner.play(log).outputs, replay(a123, log).outputs)


@pytest.mark.cortex_m
def test_it_is_small_with_no_globals_no_heap_and_no_floats(tmp_path):
    bms("export", "--cell", "a123-26650", "--format", "c", "-o", tmp_path)
    sources = [path.name for path in sorted(tmp_path.glob("*.c"))]
    target = "-Os", "-mthumb", "-mcpu=cortex-m0plus"
    subprocess.run(
        ["arm-none-eabi-gcc", *STRICT, *target, "-c", *sources], cwd=tmp_path, check=True
    )

    def tool(name, *arguments):
        command = [f"arm-none-eabi-{name}", *arguments, "cellgauge.o", "cellgauge_memory.o"]
        return subprocess.check_output(command, cwd=tmp_path, text=True)

    gauge, memory = (list(map(int, line.split()[:3])) for line in tool("size").splitlines()[1:])
    assert (gauge[0] <= 27_500, memory[0] <= 5000, gauge[1:], memory[1:]) == (
        True,
        True,
        [0, 0],
        [0, 0],
    )
    needed = set(re.findall(r"U (\w+)", tool("nm", "-u")))
    assert needed <= {"memcpy", "memset", "cellgauge_start", "__aeabi_uidiv", "__aeabi_idiv"}


def test_the_headers_name_each_output_and_flag_as_the_gauge_does(panasonic):
    header = library_files(make_image(panasonic))["cellgauge.h"]
    for name, value in re.findall(r"#define CELLGAUGE_(\w+) (\d+)", header):
        assert name == "MOST_SOC_KNOTS" or getattr(bms_core, name) == int(value)
    server = (load_estimator("counter").path.parent.parent / "server/estimator.h").read_text()
    for text in (header, server):
        fields = re.search(r"int32_t (soc_mpct[,;][^{]*?)\[", re.sub("//.*", "", text))[1]
        assert re.findall(r"\w+", fields.replace("int32_t", "")) == [*OUTPUTS, "cell_soc_mpct"]


def test_the_c_keeps_the_sources_names_and_comments(panasonic):
    source = library_files(make_image(panasonic))["cellgauge.c"]
    assert "// Take in a direct measurement of one state.\nstatic void update_directly(" in source
    assert "estimate->unaged_soc += estimate->used_soc;" in source
    assert "// a sigma over 1/2 says no more" in source


def test_cmake_builds_the_example_and_the_sketch_compiles(tmp_path, panasonic):
    export_c_library(make_image(panasonic), tmp_path)
    log = modelled(panasonic, town_driving(300, 2))[0]
    write_log(tmp_path / "ride.csv", log)
    for arguments in (["-S", ".", "-B", "build"], ["--build", "build"]):
        subprocess.run(["cmake", *arguments], cwd=tmp_path, check=True)
    said = subprocess.check_output(
        tmp_path / "build/replay", input=(tmp_path / "ride.csv").read_bytes()
    )
    soc_pct = [float(line.split(b",")[1]) for line in said.splitlines()[1:]]
    assert soc_pct == pytest.approx(replay(panasonic, log)["soc_pct"], abs=0.05)
    (tmp_path / "Arduino.h").write_text(
        "enum { A0, A1 }; "
        "struct { void begin(int), print(int), println(const char *); } static Serial;"
        "int analogRead(int), millis(), random(int, int);"
        "void analogReadResolution(int), delayMicroseconds(int);"
    )
    sketch = "-xc++", "-include", "Arduino.h", "-I.", "-fsyntax-only", "examples/Gauge/Gauge.ino"
    subprocess.run(["c++", *sketch], cwd=tmp_path, check=True)


@pytest.mark.slow
def test_an_export_replaces_only_an_earlier_export(tmp_path):
    command = "export", "--cell", "lg-hg2", "--format", "c", "-o", tmp_path
    (tmp_path / "CMakeLists.txt").write_text("mine")
    assert "would be lost" in refused(*command)
    assert [path.name for path in tmp_path.iterdir()] == ["CMakeLists.txt"]
    (tmp_path / "CMakeLists.txt").unlink()
    bms(*command)
    bms(*command, "--pack", "4s")
    assert "4 in series" in (tmp_path / "cellgauge_tables.c").read_text()


WITH_EXTREMES = r"""
#include <stdio.h>
#include "cellgauge.h"
int main(void) {
    static cellgauge gauge;
    cellgauge_start(&gauge, &cellgauge_pack, -1, 0);
    for (int32_t second = 0; second < 700; second++) {
        cellgauge_sample sample = {second ? 1000 : 0, 1000, 96 * 3600, 250, 0, 0, NULL};
        cellgauge_set_cell_extremes(&gauge, 3100 - second, 3650);
        cellgauge_set_temperature_extremes(&gauge, 250 - second / 2, 300);
        fwrite(cellgauge_step(&gauge, &sample), 4, 21, stdout);
    }
}
"""


@pytest.mark.slow
def test_the_extremes_give_the_same_rows_in_c_on_a_board_and_from_a_log(tmp_path, panasonic):
    export_c_library(make_image(panasonic, Pack(96)), tmp_path)
    (tmp_path / "main.c").write_text(WITH_EXTREMES)
    subprocess.run(["cc", *tmp_path.glob("*.c")], cwd=tmp_path, check=True)
    in_c = np.frombuffer(subprocess.check_output(tmp_path / "a.out"), "<i4").reshape(-1, 21)
    lines = ["time_s,current_a,voltage_v,temperature_c,"]
    lines[0] += "lowest_cell_v,highest_cell_v,coldest_c,hottest_c"
    lines += [f"{s},1,345.6,25,{3.1 - s / 1000:.3f},3.65,{25 - s // 2 / 10},30" for s in range(700)]
    (tmp_path / "log.csv").write_text("\n".join(lines))
    with open_bench("micropython", panasonic, Pack(96)) as bench:
        outcome = bench.play(read_log(tmp_path / "log.csv"))
    assert outcome.differing_rows == 0
    assert (outcome.trace.outputs == in_c).all()
    assert (outcome.trace["flags"][-1], outcome.trace["charge_limit_a"][-1]) == (2, 0)
