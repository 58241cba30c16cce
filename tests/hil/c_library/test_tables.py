"""Tables in C: several packs in one program, and tables that cannot be trusted."""

import re
import subprocess

import pytest

from hil.c_library import export_c_library
from lookup_tables.tables import make_image
from tests.support.command import bms

PROGRAM = r"""
#include <assert.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include "t.h"
#include "cellgauge.h"
extern const cellgauge_tables other_pack;
static cellgauge gauge;
static int32_t soc_with(const cellgauge_tables *tables, int is_sound) {
    cellgauge_sample sample = {1000, 500, 3300, 250, 0, 0, 0};
    assert(cellgauge_start(&gauge, tables, -1, 0) == is_sound);
    const cellgauge_outputs *outputs = cellgauge_step(&gauge, &sample);
    assert(is_sound || (outputs->flags == CELLGAUGE_SENSOR_FAULT && !outputs->charge_limit_ma));
    return outputs->soc_mpct;
}
int main(void) {
    cellgauge_tables tables;
    size_t length = sizeof cellgauge_image;
    uint8_t *image = memcpy(malloc(length), cellgauge_image, length);
    assert(soc_with(&cellgauge_pack, 1) < 15000 && soc_with(&other_pack, 1) > 30000);
    assert(cellgauge_load(&tables, image, length));
    assert(soc_with(&tables, 1) == soc_with(&other_pack, 1));
    for (size_t at = 0; at < length; at++) {
        assert(!cellgauge_load(&tables, image, at));
        image[at] ^= 0x10;
        assert(!cellgauge_load(&tables, image, length));
        image[at] ^= 0x10;
    }
    for (int erased = 0; erased <= 0xFF; erased += 0xFF) {
        assert(!cellgauge_load(&tables, memset(image, erased, length), length));
        tables = cellgauge_pack;
        tables.words = (const uint16_t *)image;
        soc_with(&tables, 0);
        memset(tables.settings, erased, sizeof tables.settings);
        soc_with(&tables, 0);
    }
    free(image);
    return 0;
}
"""


@pytest.mark.slow
def test_two_packs_and_a_loaded_image_share_a_program_and_damage_is_refused(tmp_path):
    for cell, flags in (
        ("panasonic-18650pf", ["one"]),
        ("a123-26650", ["two", "--name", "other_pack"]),
    ):
        bms("export", "--cell", cell, "--format", "c", "-o", *flags, cwd=tmp_path)
    bms("tables", "--cell", "a123-26650", "-o", "t.h", cwd=tmp_path)
    (tmp_path / "main.c").write_text(PROGRAM)
    sources = ["main.c", *tmp_path.glob("one/*.c"), *tmp_path.glob("two/*tables.c")]
    flags = "-std=c99", "-Wall", "-Werror", "-fsanitize=address,undefined", "-Ione"
    subprocess.run(["cc", *flags, "-fno-sanitize-recover=all", *sources], cwd=tmp_path, check=True)
    subprocess.run(tmp_path / "a.out", check=True)


@pytest.mark.cortex_m
def test_a_step_needs_no_more_stack_than_the_manual_says(tmp_path, panasonic):
    export_c_library(make_image(panasonic), tmp_path)
    flags = "-Os", "-mthumb", "-mcpu=cortex-m0plus", "-fcallgraph-info=su"
    subprocess.run(["arm-none-eabi-gcc", *flags, "-c", "cellgauge.c"], cwd=tmp_path, check=True)
    graph = (tmp_path / "cellgauge.ci").read_text()
    own_bytes = dict(re.findall(r'title: "([^"]+)" label: "[^"]*\\n(\d+) bytes \(static', graph))
    calls = re.findall(r'sourcename: "([^"]+)" targetname: "([^"]+)"', graph)

    def deepest_bytes(function):
        inner = [deepest_bytes(callee) for callee in {to for by, to in calls if by == function}]
        return int(own_bytes.get(function, 0)) + max(inner, default=0)

    assert "dynamic" not in graph
    assert 100 < deepest_bytes("cellgauge_step") <= 600
