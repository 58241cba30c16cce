"""Models from a datasheet's curves and its table of the OCV, and the files that hold them."""

import json
from dataclasses import replace

import numpy as np
import openpyxl
import pytest

from hil.replay import replay
from lookup_tables.cell_file import load_cell
from lookup_tables.chemistries.spread import discharge_curve_v, lasting_drop_v
from lookup_tables.errors import InputError
from lookup_tables.identify import identify
from lookup_tables.identify.datasheet import Curve, OcvTable, fit_datasheet
from lookup_tables.identify.datasheet.fit import from_datasheet
from lookup_tables.identify.datasheet.labels import Legend, legend_of
from lookup_tables.identify.datasheet.read import read_curves, read_ocv
from lookup_tables.logs import write_log
from lookup_tables.model import worn
from tests.support.browser import opened
from tests.support.cells import held, modelled, plain_cell, town_driving
from tests.support.command import bms, refused

CHARGE_AH = np.array([0.0, 0.5, 1.0, 1.5, 1.8, 2.0])
VOLTS = {1.0: [4.1, 3.9, 3.7, 3.5, 3.3, 2.8], 4.0: [3.9, 3.7, 3.5, 3.3, 3.1, 2.6]}
POINTS = [(a, q, v) for a, volts in VOLTS.items() for q, v in zip(CHARGE_AH, volts, strict=True)]
SIDE_BY_SIDE = list(zip(CHARGE_AH, *VOLTS.values(), strict=True))
SHARES = [0.01, 0.03, 0.06, *np.arange(0.1, 0.85, 0.1), 0.87, 0.92, 0.95, 0.98, 1]


def lines(header, form, rows=POINTS):
    return "\n".join([header, *(form(*row) for row in rows)]) + "\n"


PLAIN = lines("current_a,temperature_c,charge_ah,voltage_v", lambda a, q, v: f"{a},25,{q},{v}")
LAYOUTS = {
    "plain": PLAIN,
    "shuffled": lines(
        "Voltage (mV);Capacity [mAh];I (mA)",
        lambda a, q, v: f"{v * 1e3:.0f};{q * 1e3:.0f};{a * 1e3:.0f}",
        POINTS[::-2] + POINTS[::2],
    ),
    "decimal commas": PLAIN.replace(",", ";").replace(".", ","),
    "rates and percent": lines(
        "c_rate\tdod_pct\tvoltage_v", lambda a, q, v: f"{a / 2}\t{50 * q}\t{v}"
    ),
    "what is left": lines(
        "Rate,SOC,V", lambda a, q, v: f"{'C/2' if a == 1 else '2C'},{100 - 50 * q}%,{v}"
    ),
    "minutes": lines(
        "A title\n\ncurrent_a,time_min,voltage_v", lambda a, q, v: f"{-a},{60 * q / a},{v}"
    ),
    "load once": lines(
        "current_a,temp_f,charge_ah,voltage_v", lambda a, q, v: f"{a if not q else ''},77,{q},{v}"
    ),
    "wide": lines("mAh,0.5C,2C", lambda q, v, w: f"{1000 * q},{v},{w}", SIDE_BY_SIDE),
    "digitizer": lines("1A,,4 A 25°C,\nX,Y,X,Y", lambda q, v, w: f"{q},{v},{q},{w}", SIDE_BY_SIDE),
    "project": json.dumps(
        {
            "datasetColl": [
                {"name": f"{a}A", "data": [{"value": it} for it in zip(CHARGE_AH, v, strict=True)]}
                for a, v in VOLTS.items()
            ]
        }
    ),
}


def assert_the_two_curves(curves):
    curves = sorted(curves, key=lambda it: it.current_a)
    assert [(it.current_a, it.temperature_c) for it in curves] == [(1, 25), (4, 25)]
    for curve in curves:
        assert curve.charge_ah == pytest.approx(CHARGE_AH)
        assert curve.voltage_v == pytest.approx(VOLTS[curve.current_a])


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_the_same_curves(tmp_path, layout):
    (tmp_path / "a.csv").write_text(LAYOUTS[layout], "utf-8")
    assert_the_two_curves(read_curves(tmp_path / "a.csv", 2.0))


@pytest.mark.parametrize("form", ["{q:.1f}, {v}", "{v};{q:.0f}", "{pct} {v}"])
def test_a_file_for_each_curve_is_named_for_its_load(tmp_path, form):
    for name, volts in zip(("cell_0.5C_25C.csv", "4000mA.txt"), VOLTS.values(), strict=True):
        rows = zip(CHARGE_AH, volts, strict=True)
        (tmp_path / name).write_text(
            "\n".join(form.format(q=1e3 * q, pct=50 * q, v=v) for q, v in rows)
        )
    assert_the_two_curves(read_curves(tmp_path, 2.0))


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in [("Current (A)", "Capacity (Ah)", "Voltage (V)"), *POINTS]:
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    assert_the_two_curves(read_curves(tmp_path / "a.xlsx"))


@pytest.mark.parametrize(
    ("text", "legend"),
    [
        ("0,2C", Legend(0.2, True)),
        ("INR18650-25R_10A_-20C", Legend(10, False, -20)),
        ("p42a 1C n10degC", Legend(1, True, -10)),
        ("−20 ℃", Legend(temperature_c=-20)),
        ("25C", Legend(25, True)),
        ("C/5, 0C", Legend(0.2, True, 0)),
        ("capacity_mah", Legend()),
    ],
)
def test_legends(text, legend):
    assert legend_of(text) == legend


@pytest.mark.parametrize(
    "text",
    [
        "soc_pct,ocv_v\n0,3.0\n50,3.7\n100,4.2",
        "OCV (mV);SOC\n4200;1\n3000;0\n3700;0,5",
        "dod_pct,ocv_v\n0,4.2\n50,3.7\n100,3.0",
        "4.2,100\n3.7,50\n3.0,0",
        "Capacity (mAh),Voltage (V)\n0,4.2\n1500,3.7\n3000,3.0",
    ],
)
def test_each_layout_gives_the_same_table(tmp_path, text):
    (tmp_path / "a.csv").write_text(text)
    table = read_ocv(tmp_path / "a.csv")
    assert (list(table.soc_pct), list(table.ocv_v)) == ([0, 50, 100], [3.0, 3.7, 4.2])


@pytest.mark.parametrize(
    ("key", "text", "message"),
    [
        ("ocv", "soc_pct,ocv_v\n0,3\n25,3.5\n50,3.1\n75,3.9\n100,4.2", "row 4: 3.1 V at 50 %"),
        ("ocv", "soc_pct,ocv_v\n0,3\n25,4.1\n50,3.7\n75,3.9\n100,4.2", "row 3: 4.1 V at 25 %"),
        ("ocv", "soc_pct,ocv_v\n0,39\n50,48\n100,54.6", "row 2: 39 V .* For a pack"),
        ("ocv", "soc_pct,ocv_v\n0,3\n50,3.7\n150,4.2", "row 4: the SOC is 150"),
        ("ocv", "soc_pct,ocv_v\n0,3\n50,3.7x\n100,4.2", "row 3: it has '3.7x'"),
        ("ocv", "soc_pct,ocv_v\n0,2.5\n50,3.28\n100,3.4", "not like it.* lfp"),
        ("curves", PLAIN.replace("1.0,3.7", "1.0,4.7"), "row 4: 4.7 V is out of line"),
        ("curves", PLAIN.replace("\n4.0,", "\n0.2,"), "at 1 A at 25 °C lies 200 mV above"),
        ("curves", PLAIN.replace("charge_ah", "charge_mah"), "row 2: .* Check the units"),
        ("curves", "0,4.1\n1,3.7\n1.5,3.5\n2,3.0", "current is not given"),
        ("curves", PLAIN.replace("\n1.0,25,0.5", "\n#N/A,25,0.5"), "row 3: '#N/A' is no current"),
        ("ocv", "soc_pct,ocv_v\n0,n/a\n20,3.5\n50,3.7\n100,4.2", "row 2: it has 'n/a'"),
        ("curves", "hello", "no row of two or more numbers"),
    ],
)
def test_what_cannot_be_a_cell_is_refused_with_its_row(tmp_path, key, text, message):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        from_datasheet("nmc", 2.0, **{key: tmp_path / "a.csv"})


def curve_of(cell, c_rate, temperature_c=25):
    current_a, step_s = c_rate * cell.capacity_ah, 3.6 / c_rate
    log, _ = modelled(cell, np.full(1001, current_a), 100, step_s, temperature_c)
    log = log[: np.argmax(np.r_[log.voltage_v, 0] < cell.limits.min_v)]
    charge_ah = np.array(SHARES) * log.discharged_ah[-1]
    volts = np.interp(charge_ah, log.discharged_ah, log.voltage_v).round(2)
    return Curve(current_a, temperature_c, charge_ah, volts)


def rest_error_pct(model, true_cell):
    errors = []
    for soc_pct in (20, 50, 80):
        log, _ = modelled(true_cell, held((0, 60)), soc_pct)
        errors.append(replay(model, log)["soc_pct"][-1] - soc_pct)
    return np.abs(errors).max()


def test_curves_give_the_capacity_the_ocv_and_the_cold(panasonic):
    true_cell = worn(panasonic, 0.9, 1.3)
    curves = [curve_of(true_cell, *it) for it in ((0.2, 25), (1, 25), (0.5, -10))]
    label, fitted = (from_datasheet("nmc", 3.0, curves=it) for it in ((), curves))
    assert fitted.capacity_ah == pytest.approx(true_cell.capacity_ah, rel=0.03)
    assert rest_error_pct(fitted, true_cell) < 3.5 < 5 < rest_error_pct(label, true_cell)
    cold_v = lasting_drop_v(true_cell, 0.5, -10)
    assert lasting_drop_v(fitted, 0.5, -10) == pytest.approx(
        cold_v, rel=0.25
    )  # it allows for heating
    assert lasting_drop_v(label, 0.5, -10) < 0.8 * cold_v


@pytest.mark.parametrize(("empty_v", "full_v"), [(1.9, 2.7), (1.93, 2.13)], ids=["lto", "lead"])
@pytest.mark.parametrize("chemistry", ["none", None])
def test_points_alone_make_a_cell_of_any_chemistry(chemistry, empty_v, full_v):
    cell = plain_cell(0.003, ((200.0, 0.003),), 20)
    limits = replace(cell.limits, min_v=empty_v - 0.05)
    cell = replace(cell, ocv_v=np.array([[empty_v, full_v]]), limits=limits)
    fit = fit_datasheet(chemistry, curves=[curve_of(cell, 0.05), curve_of(cell, 0.3)])
    assert (fit.like, fit.verdict.is_usable) == ("none", True)
    assert fit.cell.limits.max_v == pytest.approx(full_v, abs=0.06)
    assert rest_error_pct(fit.cell, cell) < 5


@pytest.mark.slow
def test_a_table_and_curves_and_logs_go_together(panasonic):
    soc_pct = np.arange(0, 101, 10.0)
    table = OcvTable(soc_pct, discharge_curve_v(panasonic, soc_pct).round(2))
    ride = modelled(panasonic, town_driving(1500, 1.5), 62)[0]
    fit = identify([ride], like="nmc", ocv=table, curves=[curve_of(panasonic, 0.5)])
    assert fit.logs[0].start_soc_pct == pytest.approx(62, abs=3)
    assert fit.logs[0].rmse_mv < 10
    assert rest_error_pct(fit.cell, panasonic) < 3


@pytest.mark.slow
def test_the_command_guesses_the_chemistry_and_draws_the_points(tmp_path, chromium):
    true_cell = load_cell("melasta-slpba842124hv")
    for c_rate in (0.2, 2):
        curve = curve_of(true_cell, c_rate)
        points = np.c_[curve.charge_ah, curve.voltage_v]
        np.savetxt(tmp_path / f"{curve.current_a:.3f}A.txt", points, header="Ah V", comments="")
    said = bms("identify", "--curves", tmp_path, "-o", tmp_path / "out/a.json").stdout
    assert "nearest to lihv" in said
    assert 4.3 <= load_cell(tmp_path / "out/a.json").limits.max_v <= 4.35
    with opened(chromium, tmp_path / "out/a.html", ".main-svg") as page:
        assert page.locator(".main-svg").first.locator(".scatterlayer .point").count() == 32
        assert page.surprises == []


def test_a_points_file_is_never_overwritten(tmp_path):
    (tmp_path / "a.json").write_text(LAYOUTS["project"])
    assert "would be lost" in refused(
        "identify", "--curves", "a.json", "-o", "a.json", cwd=tmp_path
    )


@pytest.mark.slow
def test_short_logs_and_tables_in_a_folder_are_left_out_in_a_few_lines(tmp_path, panasonic):
    write_log(tmp_path / "ride.csv", modelled(panasonic, town_driving(1500, 1.5), 80)[0])
    for number in range(9):
        write_log(tmp_path / f"short{number}.csv", modelled(panasonic, held((1, 11)), 80)[0])
    (tmp_path / "ocv.csv").write_text("soc_pct,ocv_v\n0,3.0\n50,3.7\n100,4.2")
    flags = "--like", "nca", "--capacity-ah", 3, "--no-report", "-o", tmp_path / "a.json"
    said = bms("identify", tmp_path, *flags).stderr.splitlines()
    assert len(said) == 4
    assert "--ocv takes it" in said[0]
    assert said[-1].startswith("warning: 7 more, in short2, short3 and others: too short")
