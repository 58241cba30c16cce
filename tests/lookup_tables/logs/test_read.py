from dataclasses import replace

import numpy as np
import pytest
from scipy.io import savemat

from lookup_tables.errors import InputError, InputWarning
from lookup_tables.files import atomic_output
from lookup_tables.logs import read_log, write_log
from tests.support.cells import modelled, plain_cell, town_driving

HEADER = "time_s,current_a,voltage_v,temperature_c\n"
TEXT = HEADER + "0,0,4.1,25\n1,1.5,4.05,25.5\n2,-0.5,4.12,26\n"


def read_bytes_as_log(folder, content, **options):
    (folder / "log.csv").write_bytes(content)
    return read_log(folder / "log.csv", **options)


def test_a_written_log_reads_back_exactly(tmp_path):
    log, _ = modelled(plain_cell(), town_driving(50, 1))
    extras = {"charge_ah": log.counted_ah, "speed_kmh": log.time_s / 3}
    log = replace(log, **extras, cell_v=np.c_[log.voltage_v, log.voltage_v / 1.01])
    write_log(tmp_path / "modelled.csv", log)
    np.testing.assert_equal(vars(read_log(tmp_path / "modelled.csv")), vars(log))


@pytest.mark.parametrize(
    "content",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace("\n", "\r").encode(),
        TEXT.replace(",", ";").replace(".", ",").encode(),
        TEXT.replace(",", "\t").encode(),
        TEXT.replace(",", " , ").upper().encode(),
        ("Cell 7 at 25 °C\n\n" + TEXT + "\n,,,\n").encode("cp1252"),
        TEXT.rstrip().encode(),
    ],
)
def test_reads_a_csv_however_it_was_saved(tmp_path, content):
    log = read_bytes_as_log(tmp_path, content)
    assert (list(log.current_a), list(log.temperature_c)) == ([0, 1.5, -0.5], [25, 25.5, 26])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        (HEADER, "no data"),
        (TEXT.replace("voltage_v", "other"), "row 1: no column for the voltage"),
        (TEXT.replace("temperature_c", "t"), "give --temperature"),
        (TEXT[:-9], "row 4: it ends early. Is the file truncated"),
        (TEXT.replace("4.05", "high"), "row 3: the voltage is 'high'"),
        (TEXT.replace("4.05", "inf"), "row 3: the voltage is inf"),
        (TEXT.replace("4.05", "4,05"), "row 3: 5 fields where 4 belong"),
        (HEADER + "50,0,4,25\n51,0,4,25\n30,0,4,25\n31,0,4,25\n", "row 4: time goes back"),
        (HEADER[:-1] + ",cell2_v\n0,0,4,25,4\n", "no column for cell1_v"),
        ("\x00\x01\x02" * 99, "a binary format"),
        ("Dear reader,\nhello\n", "no header that we know"),
        ("MATLAB 5.0 MAT-file", "truncated or damaged"),
        ("Date,I/A,U/V\n2024-01-01 10:00,0,4\nTotal,0,4\n", "row 3: the date is 'Total'"),
        ("PK\x03\x04", "not a whole Excel workbook"),
    ],
)
def test_a_bad_log_names_its_file_and_fault(tmp_path, text, message):
    with pytest.raises(InputError, match=rf"log\.csv.*{message}"):
        read_bytes_as_log(tmp_path, text.encode())


def test_a_missing_temperature_can_be_given(tmp_path):
    content = TEXT.replace("temperature_c", "t").encode()
    assert list(read_bytes_as_log(tmp_path, content, temperature_c=-5).temperature_c) == [-5] * 3


def test_matlab_logs_count_discharge_as_positive(tmp_path):
    fields = {"Time": [0, 1], "Current": [0, -2], "Voltage": [4, 3.9], "Ah": [0, -0.001]}
    savemat(tmp_path / "a.mat", {"meas": fields | {"Battery_Temp_degC": [20, 21]}})
    log = read_log(tmp_path / "a.mat")
    assert (log.current_a[1], log.charge_ah[1], log.temperature_c[1]) == (2, 0.001, 21)


@pytest.mark.parametrize("share", [0.001, 0.5, 0.999])
def test_a_cut_matlab_file_is_refused(tmp_path, us06_path, share):
    content = us06_path.read_bytes()
    with pytest.raises(InputError, match="truncated"):
        read_bytes_as_log(tmp_path, content[: int(share * len(content))])


@pytest.mark.parametrize(
    ("pattern", "swing_ah"),
    [
        ("panasonic_18650pf/check/* 25degC_US06*", 2.59),
        ("a123_26650/check/*UDDS*", 2.13),
        ("calce_cs2_35/*8_18_10*", 1.14),
        ("nissan_leaf/check/1C*", 30.5),
    ],
)
def test_real_logs_move_the_charge_that_they_should(data, pattern, swing_ah):
    log = read_log(next(data.glob(pattern)), temperature_c=25)
    assert np.ptp(log.counted_ah) == pytest.approx(swing_ah, rel=0.04)
    assert np.corrcoef(log.counted_ah, log.voltage_v)[0, 1] < 0  # so discharge is positive


def test_a_cycler_log_with_no_temperature_warns(data):
    with pytest.warns(InputWarning, match="25 °C is assumed"):
        read_log(next(data.glob("nissan_leaf/check/1C*")))


def test_an_interrupted_write_leaves_the_old_file(tmp_path):
    def write_half():
        with atomic_output(tmp_path / "a.csv") as file:
            file.write(b"half")
            raise KeyboardInterrupt

    (tmp_path / "a.csv").write_text("old")
    with pytest.raises(KeyboardInterrupt):
        write_half()
    assert [it.read_text() for it in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(
    ("headings", "values"),
    [
        ("lowest_cell_v,highest_cell_v,coldest_c,hottest_c", "3.1,3.4,20,30"),
        ("Min Cell (mV),Max Cell (mV),Min Cell Temp (F),Max Cell Temp (F)", "3100,3400,68,86"),
        ("cell_voltage_min,cell_voltage_max,battery_temp_min,battery_temp_max", "3100,3400,20,30"),
    ],
)
def test_a_bmss_extremes_are_kept(tmp_path, headings, values):
    rows = [f"{second},1,52.{9 - second},25,{values}" for second in range(9)]
    path = tmp_path / "log.csv"
    path.write_text("\n".join([f"time_s,current_a,voltage_v,temperature_c,{headings}", *rows]))
    write_log(path, read_log(path))
    log = read_log(path)
    extremes = log.lowest_cell_v, log.highest_cell_v, log.coldest_c, log.hottest_c
    assert [column[-1] for column in extremes] == pytest.approx([3.1, 3.4, 20, 30])
