import gzip
import struct
import warnings

import numpy as np
import openpyxl
import pyarrow.parquet
import pytest
from scipy.io import savemat

from lookup_tables.errors import InputError, InputWarning
from lookup_tables.logs import read_log, write_bdf
from tests.support.exports import EXPORTS, ROWS, assert_is_the_test

SAVED_AS = {
    "as exported": lambda text: text.encode(),
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 with no mark": lambda text: text.encode("utf-16-le"),
    "Windows": lambda text: text.replace("\n", "\r\n").encode("cp1252"),
    "DOS": lambda text: text.encode("cp850"),
    "upper case": lambda text: text.upper().encode(),
    "blank rows": lambda text: text.replace("\n", "\n\n").encode(),
    "a title": lambda text: ("Cell 7, second try\n\n" + text).encode(),
    "quoted lines": lambda text: "\n".join(
        '"' + it.replace('"', '""') + '"' for it in text.splitlines()
    ).encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
}


def read(folder, content, name="log.dat"):
    (folder / name).write_bytes(content)
    return read_log(folder / name, temperature_c=25 if "bitrode" in name else None)


@pytest.mark.parametrize("vendor", EXPORTS)
def test_each_export_gives_the_same_log_however_it_was_saved(tmp_path, vendor):
    for form, save in SAVED_AS.items():
        print(form)
        assert_is_the_test(read(tmp_path, save(EXPORTS[vendor]), vendor), "bitrode" not in vendor)


@pytest.mark.parametrize("vendor", ["arbin", "bdf", "neware-nested", "bitrode-no-header"])
def test_a_european_spreadsheet_changes_nothing(tmp_path, vendor):
    text = EXPORTS[vendor].replace(",", ";").replace(".", ",")
    assert_is_the_test(read(tmp_path, text.encode(), vendor), "bitrode" not in vendor)


def test_speed_becomes_kilometres_an_hour(tmp_path):
    assert read(tmp_path, EXPORTS["argonne"].encode()).speed_kmh == pytest.approx(16.09344)


def test_a_workbook_runs_on_over_its_sheets(tmp_path):
    header, *rows = (it.split(",") for it in EXPORTS["arbin"].splitlines())
    book = openpyxl.Workbook()
    book.active.append(["Test report"])
    for title, part in (("Channel_1", rows[:20]), ("More", rows[20:]), ("Channel_10", rows)):
        sheet = book.create_sheet(title)
        for row in [header, *([float(it) for it in row] for row in part)]:
            sheet.append(row)
    book.save(tmp_path / "a.xlsx")
    with pytest.warns(InputWarning, match="'Channel_10' is another test"):
        assert_is_the_test(read_log(tmp_path / "a.xlsx"))
    with pytest.raises(InputError, match=r"no sheet called 'x'\. It has Sheet, Channel_1"):
        read_log(tmp_path / "a.xlsx", part="x")


def test_parquet(tmp_path):
    names = {"test_time_second": "t", "voltage_volt": "v", "temperature_t1_celsius": "c"}
    columns = {name: [getattr(r, key) for r in ROWS] for name, key in names.items()}
    table = pyarrow.table(columns | {"current_ampere": [-r.a for r in ROWS]})
    pyarrow.parquet.write_table(table, tmp_path / "a.parquet")
    assert_is_the_test(read_log(tmp_path / "a.parquet"))


@pytest.mark.parametrize(
    ("clock", "message"),
    [
        ({"Date": ["x", "y", "z"]}, "the date holds something other than numbers"),
        ({"Date": [1.0, 2.0]}, "differ in length"),
        ({"StepTime": [1.0, 2.0]}, "differ in length"),
    ],
)
def test_a_binary_file_whose_only_clock_is_unusable_is_refused(tmp_path, clock, message):
    savemat(tmp_path / "a.mat", {"log": clock | {"Current": [0, 1, 1], "Voltage": [4, 3.9, 3.8]}})
    with pytest.raises(InputError, match=message):
        read_log(tmp_path / "a.mat")


def test_battery_data_format_reads_back(tmp_path):
    write_bdf(tmp_path / "a.bdf.csv", read(tmp_path, EXPORTS["arbin"].encode()))
    assert (tmp_path / "a.bdf.csv").read_text().splitlines()[5].split(",")[2] == "-1.8"
    assert_is_the_test(read_log(tmp_path / "a.bdf.csv"))


def neware_nda():
    """Version 29, in the 1 A range, which counts in tenths of a milliampere."""
    content = b"NEWARE".ljust(14, b" ") + bytes([29]) + bytes(20)
    for r in ROWS:
        record = bytearray(86)
        state, counts = (4, 2, 1)[r.way], round(r.step_ah * 3600e4)
        values = 0x55, r.n, 0, r.step, state, 1000 * r.step_t, round(1e4 * r.v), round(-1e4 * r.a)
        struct.pack_into("<HIIHBxQii", record, 0, *values)
        struct.pack_into("<qq", record, 38, counts * (r.way < 0), counts * (r.way > 0))
        struct.pack_into("<HBBBBBxi", record, 70, *r.date.timetuple()[:6], 1000)
        content += record
    return content


def biologic_mpr():
    def module(name, version, data):
        head = struct.pack("<10s25sII8s", name, name, len(data), version, b"02/01/24")
        return b"MODULE" + head + data

    rows = b"".join(struct.pack("<dff", r.t, r.v, -1000 * r.a) for r in ROWS)
    data = struct.pack("<IBHHH", len(ROWS), 3, 4, 6, 8).ljust(405, b"\0") + rows
    magic = b"BIO-LOGIC MODULAR FILE\x1a".ljust(48) + bytes(4)
    return magic + module(b"VMP Set   ", 0, b"") + module(b"VMP data  ", 2, data)


@pytest.mark.parametrize("make", [neware_nda, biologic_mpr])
def test_binary_files_go_through_their_libraries(tmp_path, make):
    (tmp_path / "a.bin").write_bytes(make())
    assert_is_the_test(read_log(tmp_path / "a.bin", temperature_c=25), has_temperature=False)
    with pytest.raises(InputError, match="truncated or damaged"):
        read(tmp_path, make()[:40])


@pytest.mark.parametrize(
    "folder", ["cycler_exports", "a123_26650/ch*", "nissan_leaf", "panasonic_18650pf/one_c"]
)
def test_the_charge_in_real_files_agrees_with_their_counters(data, folder):
    paths = [it for it in data.glob(f"{folder}/**/*") if it.is_file()]
    assert len(paths) >= 4
    for path in paths:
        with warnings.catch_warnings(action="ignore", category=InputWarning):
            log = read_log(path)
        moved_ah = np.abs(log.current_a) @ log.dt_s / 3600
        # Two excerpts move under a mAh, which their counters cannot resolve.
        error_ah = np.abs(log.counted_ah - log.discharged_ah).max()
        assert error_ah < 0.01 * moved_ah + 0.0006, path.name
