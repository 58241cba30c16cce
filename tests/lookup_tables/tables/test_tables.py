import runpy
import shutil
import subprocess
from dataclasses import replace

import pytest

from bms_core import Gauge
from lookup_tables.cell_file import load_cell, shipped_cells
from lookup_tables.errors import InputError
from lookup_tables.pack import Pack
from lookup_tables.tables import load_image, make_image, quantisation, save_image, table_hash
from tests.support.cells import plain_cell


@pytest.mark.parametrize("name", shipped_cells())
def test_a_shipped_image_is_small_and_close_to_its_cell(name):
    cell = load_cell(name)
    image = make_image(cell)
    error = quantisation(cell, image)
    assert len(image) <= 4500
    assert 0 < error.ocv_mv < 0.07
    assert 0 < error.drop_at_1c_mv < 0.31


def test_any_flipped_bit_or_lost_byte_is_noticed():
    image = make_image(plain_cell())
    for index in range(len(image)):
        flipped = bytearray(image)
        flipped[index] ^= 1 << (index % 8)
        for spoiled in (bytes(flipped), image[:index]):
            with pytest.raises(ValueError, match="table image"):
                Gauge(spoiled)


def test_the_hash_follows_the_content_and_not_the_name():
    cell = plain_cell()
    same, other = make_image(replace(cell, name="other")), make_image(cell, Pack(2))
    assert table_hash(same) == table_hash(make_image(cell)) != table_hash(other)


def test_binary_and_python_files_hold_the_image(tmp_path, panasonic):
    image = make_image(panasonic)
    save_image(image, tmp_path / "a.bin")
    save_image(image, tmp_path / "a.py")
    assert load_image(tmp_path / "a.bin") == runpy.run_path(tmp_path / "a.py")["IMAGE"] == image


@pytest.mark.skipif(not shutil.which("cc"), reason="this needs a C compiler")
def test_the_c_header_compiles_to_the_image(tmp_path, panasonic):
    save_image(make_image(panasonic), tmp_path / "a.h")
    body = "int main(void) { fwrite(cellgauge_tables, 1, sizeof cellgauge_tables, stdout); }"
    (tmp_path / "a.c").write_text(f'#include <stdio.h>\n#include "a.h"\n{body}\n')
    subprocess.run(["cc", "-Wall", "-Werror", "a.c", "-o", "a"], cwd=tmp_path, check=True)
    assert subprocess.check_output(tmp_path / "a") == make_image(panasonic)


@pytest.mark.parametrize(
    ("cell", "pack"), [(plain_cell(r0_ohm=5), Pack()), (plain_cell(), Pack(1000, 200))]
)
def test_what_does_not_fit_is_refused_and_not_clipped(cell, pack):
    with pytest.raises(InputError, match="does not fit"):
        make_image(cell, pack)


@pytest.mark.parametrize("text", ["", "0s", "13", "4p13s", "13s0p", "-1s"])
def test_a_bad_pack_is_refused(text):
    with pytest.raises(InputError, match="pack"):
        Pack.parse(text)
