"""The datasheet roads on real cells, each of which is left out of its own template."""

import csv
import warnings
from contextlib import contextmanager

import numpy as np

from hil.replay import replay
from hil.score import means, score
from hil.score.figures import rms
from lookup_tables.chemistries import shipped_spread, typical_cell
from lookup_tables.identify.datasheet import Curve, OcvTable
from lookup_tables.identify.datasheet.fit import from_datasheet
from lookup_tables.identify.families import measure_families
from lookup_tables.logs import Log, read_log

ROADS = ("label", "ocv", "curves")
RESTS_PCT = np.array([20, 35, 50, 65, 80])
SHARES = np.array([0.01, 0.03, 0.06, *np.arange(0.1, 0.85, 0.1), 0.87, 0.92, 0.95, 0.98, 1])
SAME_CELL = ("lg-m50", "lg-m50t")


@contextmanager
def templates_without(data, name):
    """A family of one cell stays as it is, since nothing would be left of it."""
    families = shipped_spread().families
    shipped = dict(families)
    families |= measure_families(data, SAME_CELL if name in SAME_CELL else [name])
    typical_cell.cache_clear()
    try:
        yield
    finally:
        families |= shipped
        typical_cell.cache_clear()


def curve_of(log):
    current_a = float(np.median(log.current_a))
    log = log[log.current_a > current_a / 2]
    charge_ah = SHARES * log.charge_ah[-1]
    volts = np.interp(charge_ah, log.charge_ah, log.voltage_v).round(2)
    return Curve(current_a, round(log.temperature_c[0]), charge_ah, volts)


def scores_of(folder, entry, road):
    soc_pct, ocv_v = np.loadtxt(folder / "ocv.csv", delimiter=",", skiprows=1).T
    tenths = np.arange(0, 101, 10.0)
    given = {
        "ocv": OcvTable(tenths, np.interp(tenths, soc_pct, ocv_v).round(2)),
        "curves": [curve_of(read_log(folder / f"{it}.csv")) for it in entry["curves"].split()],
    }
    limits = {key: float(entry[key]) for key in ("min_v", "max_v")}
    points = {key: value for key, value in given.items() if key == road}
    cell = from_datasheet(entry["chemistry"], float(entry["label_ah"]), None, limits, **points)
    runs = [read_log(folder / f"{it}.csv") for it in entry["runs"].split()]
    figures = means(
        [score(cell, it, true_capacity_ah=float(entry["capacity_ah"])).figures for it in runs]
    )
    if entry["chemistry"] != "lfp":
        ones = np.ones(60)
        logs = [
            Log("", np.cumsum(ones), 0 * ones, it * ones, 25 * ones)
            for it in np.interp(RESTS_PCT, soc_pct, ocv_v)
        ]
        traces = [replay(cell, log) for log in logs]
        figures["rest"] = rms([it["soc_pct"][-1] for it in traces] - RESTS_PCT)
        figures["rest_sigma"] = rms([it["soc_sigma_pct"][-1] for it in traces])
    return figures


def left_out_scores(data, road):
    rows, lines = [], (data / "cells/catalog.tsv").read_text("utf-8").splitlines()
    for entry in csv.DictReader(lines, delimiter="\t"):
        folder = data / "cells" / entry["cell"]
        if (folder / "ocv.csv").exists() and (entry["curves"] or road != "curves"):
            with warnings.catch_warnings(action="ignore"), templates_without(data, entry["cell"]):
                rows.append(scores_of(folder, entry, road))
    rest, sigma = (rms([it[key] for it in rows if key in it]) for key in ("rest", "rest_sigma"))
    return means(rows) | {"rest": rest, "rest_sigma": sigma, "ratio": sigma / rest}
