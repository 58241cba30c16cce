import json

import pytest

from lookup_tables.cell_file import SHIPPED_FOLDER, load_cell, save_cell, shipped_cells
from lookup_tables.errors import InputError


@pytest.mark.parametrize("name", shipped_cells())
def test_a_cell_is_saved_as_it_was_loaded(tmp_path, name):
    save_cell(load_cell(name), tmp_path / "a.json")
    assert (tmp_path / "a.json").read_text() == (SHIPPED_FOLDER / f"{name}.json").read_text()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 99}, "Upgrade cellgauge"),
        ({"format": "other"}, "not a cell file"),
        ({"capacity_ah": 0}, "capacity_ah must be above 0"),
        ({"capacity_ah": "3"}, "capacity_ah must be a number"),
        ({"ocv_v": [[3, 4]]}, "ocv_v must have"),
        ({"r0_ohm": None}, "r0_ohm is missing"),
        ({"limits": {"min_v": 3}}, "limits.max_v is missing"),
        ({"hysterisis": {}}, "Did you mean hysteresis"),
    ],
)
def test_a_bad_cell_names_its_key(tmp_path, change, message):
    content = json.loads((SHIPPED_FOLDER / "a123-26650.json").read_text())
    (tmp_path / "a.json").write_text(json.dumps(content | change))
    with pytest.raises(InputError, match=message):
        load_cell(tmp_path / "a.json")


def test_a_cut_file_is_refused(tmp_path):
    (tmp_path / "a.json").write_text((SHIPPED_FOLDER / "a123-26650.json").read_text()[:999])
    with pytest.raises(InputError, match="not a whole cell file"):
        load_cell(tmp_path / "a.json")


def test_an_unknown_name_lists_the_shipped_cells():
    with pytest.raises(InputError, match=r"mean panasonic-18650pf\?.*a123-26650, dmegc"):
        load_cell("panasonic")
