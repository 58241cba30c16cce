"""Measures the tables of the manual, and prints them as Markdown. Run it in a clone:

python -m docs.figures [TABLE...]
"""

import sys
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from cellgauge import Cell, Log, Pack, drive, from_datasheet, load_cell, load_vehicle, read_log
from hil.benchmark.loop import loop_config
from hil.flash.builds import Board, Engine
from hil.flash.ram import needed_bytes
from hil.plant import Conditions, driving_range
from hil.replay import replay
from hil.score import means, score
from hil.score.figures import range_figures, rms
from hil.vehicle.calibrate import measured
from lookup_tables.cell_file import SHIPPED_FOLDER
from lookup_tables.data import data_folder
from lookup_tables.identify import read_recipe
from lookup_tables.logs import joined
from lookup_tables.scaling import like, with_settings
from lookup_tables.tables import make_image
from tests.support.left_out import left_out_scores

Rows = Iterator[list[str]]
Figures = dict[str, float]
PANASONIC_AH, LG_AH = 2.997, 2.78  # At C/20, by the slow test in each set.
DRIVES = "panasonic_18650pf/check/*"


def logs_of(pattern: str) -> list[Log]:
    if not (paths := sorted(data_folder().glob(pattern))):
        print(f"Left out, since {data_folder() / pattern} is not there.", file=sys.stderr)
    return [read_log(path) for path in paths]


def scored(cell: Cell, logs: list[Log], true_ah: float | None = None) -> Figures:
    return means([score(cell, log, true_capacity_ah=true_ah).figures for log in logs])


def shown(figures: Figures, keys: str, decimals: int = 1) -> list[str]:
    return [f"{figures[key]:.{decimals}f}" if key in figures else "–" for key in keys.split(",")]


def label() -> Rows:
    yield ["Logs", "Model", "full", "boot", "offset", "Display", "Energy, %", "Mean σ", "In 3σ, %"]
    keys = "full,boot,offset,display_rmse,energy_pct,sigma,within_3_sigma_pct"
    for name, pattern, chemistry, label_ah, true_ah, min_v in (
        ("Panasonic, ten drives", DRIVES, "nmc", 2.9, PANASONIC_AH, 2.5),
        ("LG HG2, six drives", "lg_hg2/check/*", "nca", 3.0, LG_AH, 2.8),
        ("About:Energy NMC pouch", "about_energy/nmc/drive_with*", "nmc", 12.5, 13.1, 2.7),
        ("About:Energy LFP", "about_energy/lfp/drive_with*", "lfp", 2.0, 2.075, 2.0),
    ):
        if logs := logs_of(pattern):
            cell = from_datasheet(chemistry, label_ah, limits={"min_v": min_v})
            yield [name, f"`{chemistry}`, {label_ah} Ah", *shown(scored(cell, logs, true_ah), keys)]


def unseen() -> Rows:
    yield ["Given", "rest", "Its σ", "full", "boot", "Display", "Energy, %", "In 3σ, %"]
    keys = "rest,rest_sigma,full,boot,display_rmse,energy_pct,within_3_sigma_pct"
    for road, name in {
        "label": "The label",
        "ocv": "The label, and the OCV at every 10 %",
        "curves": "The label, and two curves of 16 points",
    }.items():
        if (data_folder() / "cells").is_dir():
            yield [name, *shown(left_out_scores(data_folder(), road), keys)]


def days() -> Rows:
    yield ["Logs", "Model", "first", "learned", "cheap", "Mean σ", "In 3σ, %"]
    keys = "first,learned,cheap,sigma,within_3_sigma_pct"
    panasonic, lg = load_cell("panasonic-18650pf"), load_cell("lg-hg2")
    for label_ah in (2.4, 3.0, 3.6) if (logs := logs_of("lg_hg2/days/*")) else ():
        figures = scored(like(panasonic, label_ah, 0.025), logs, LG_AH)
        yield ["LG HG2 of 2.78 Ah", f"The Panasonic's, as {label_ah} Ah", *shown(figures, keys)]
    if logs := logs_of("panasonic_18650pf/days/*C.csv"):
        figures = scored(like(lg, 2.9, 0.037, {"min_v": 2.5}), logs, PANASONIC_AH)
        yield ["Panasonic of 3.0 Ah", "The LG's, as 2.9 Ah", *shown(figures, keys)]


def store() -> Rows:
    """The truth is the count, pinned at each full charge, so it is known only between those."""
    yield ["Season", "Days", "SOC", "Worst", "Mean σ", "In 3σ, %"]
    cell = with_settings(from_datasheet("lfp", 50), {"full_v": 3.49})
    for whole in logs_of("home_store/*.csv"):
        full = np.flatnonzero((whole.voltage_v > 52.2) & (np.abs(whole.current_a) < 0.5))
        out_ah = whole.counted_ah - np.interp(
            whole.time_s, whole.time_s[full], whole.counted_ah[full]
        )
        rows = slice(full[0], full[-1])
        trace = replay(cell, whole[rows], Pack(15))
        error, sigma = trace["soc_pct"] - (100 - 100 * out_ah[rows] / 50), trace["soc_sigma_pct"]
        numbers = rms(error), abs(error).max(), sigma.mean(), 100 * np.mean(abs(error) < 3 * sigma)
        length = f"{np.ptp(trace.log.time_s) / 86_400:.0f}"
        yield [whole.name.title(), length, *(f"{number:.1f}" for number in numbers)]


def car() -> Rows:
    yield ["Drive", "Model", "Range, %", "Time inside its bounds, %", "Their mean width, %"]
    keys = "range_rmse_pct,range_within_bounds_pct,range_bounds_width_pct"
    cells = {
        "`nmc`, 52 Ah": from_datasheet("nmc", 52, limits={"min_v": 2.5}),
        "`spark-ev`, fitted to both drives": load_cell("spark-ev"),
    }
    for name, files in {"139 km at 23 °C": "6150801*", "85 km at −6 °C": "6150802*"}.items():
        for model, cell in cells.items() if (logs := logs_of(f"spark_ev/{files}")) else ():
            yield [name, model, *shown(range_figures(replay(cell, joined(logs), Pack(96))), keys)]


def laboratory() -> Rows:
    yield ["Logs", "full", "boot", "offset", "late offset", "Display", "Energy, %", "In 3σ, %"]
    for name, cell, pattern in (
        ("Panasonic, 25 °C", "panasonic-18650pf", f"{DRIVES} 25degC*"),
        ("Panasonic, 0 °C", "panasonic-18650pf", f"{DRIVES} 0degC*"),
        ("Panasonic, −20 °C", "panasonic-18650pf", f"{DRIVES} n20degC*"),
        ("Panasonic, all ten drives", "panasonic-18650pf", DRIVES),
        ("LG HG2, six drives", "lg-hg2", "lg_hg2/check/*"),
        ("A123 LFP, two drives", "a123-26650", "a123_26650/check/*"),
    ):
        if logs := logs_of(pattern):
            figures = scored(load_cell(cell), logs)
            others = shown(figures, "display_rmse,energy_pct,within_3_sigma_pct")
            yield [name, *shown(figures, "full,boot,offset,late_offset", 2), *others]


def baselines() -> Rows:
    yield ["Estimator", "full", "boot", "offset"]
    if logs := logs_of(DRIVES):
        cell = load_cell("panasonic-18650pf")
        one_pair = replace(read_recipe(SHIPPED_FOLDER / f"{cell.name}.toml"), pairs=1).fit().cell
        figures = means([score(cell, log, one_pair).figures for log in logs])
        for name, key in {"A textbook Kalman filter": "textbook", "A counter": "counter"}.items():
            yield [name, *shown(figures, f"{key} full,{key} boot,{key} offset", 2)]


def routes() -> Rows:
    yield ["Vehicle and route", "Range at 25 °C, %", "At −5 °C, %", "Time inside its bounds, %"]
    for name, cycle in ("leaf-30", "wltc"), ("spark-ev", "udds"), ("e-bike", "commute"):
        vehicle = load_vehicle(name)
        cell = load_cell(vehicle.store.cell.name)
        pack = vehicle.pack_of(cell)
        logs = [drive(vehicle, cycle, cell, pack, Conditions(95, it)).log for it in (25, -5)]
        both = [range_figures(replay(cell, log, pack)) for log in logs]
        errors = [f"{figures['range_rmse_pct']:.1f}" for figures in both]
        yield [f"`{name}` on `{cycle}`", *errors, *shown(means(both), "range_within_bounds_pct")]


def spark() -> Rows:
    yield ["Depletion", "Simulated, km", "Measured, km"]
    for ambient_c, files in {23: "6150801*", -6: "6150802*"}.items():
        if logs := logs_of(f"spark_ev/{files}"):
            run = measured(joined(logs))
            aux_w = run.standstill_w if ambient_c < 0 else None  # The heater is on.
            found = driving_range(load_vehicle("spark-ev"), run.route, ambient_c, aux_w)
            driven_km = sum(log.speed_kmh @ log.dt_s for log in logs) / 3600
            yield [f"At {ambient_c} °C", f"{found.journey.distance_km:.1f}", f"{driven_km:.1f}"]


def heap() -> Rows:
    yield ["Form", "The gauge, kB", "Standing alone, kB", "With all outputs, kB"]
    cell = load_cell("panasonic-18650pf")
    image = make_image(cell)
    configs = {}, loop_config(cell, image, False), loop_config(cell, image, True)
    for name in "armv6m", "armv7m", "rv32imc", "xtensawin", "bytecode":
        engine = Engine.BYTECODE if name == "bytecode" else Engine.NATIVE
        board = Board.with_architecture("armv6m" if name == "bytecode" else name)
        sizes = (needed_bytes(engine, board, image, config) for config in configs)
        yield [f"`{name}`", *(f"{size / 1000:.0f}" for size in sizes)]


TABLES: dict[str, Callable[[], Rows]] = {
    table.__name__: table
    for table in (label, unseen, days, store, car, laboratory, baselines, routes, spark, heap)
}


def main(names: list[str]) -> None:
    if unknown := set(names) - TABLES.keys():
        sys.exit(f"There is no table {min(unknown)}. Choose from {', '.join(TABLES)}.")
    warnings.simplefilter("ignore")  # The readers tell of each log's repairs.
    for name in names or TABLES:
        heading, *rows = TABLES[name]()
        if not rows:
            print(f"{name}: its logs are not in {data_folder()}.\n")
            continue
        rule = ["--:" if text.replace(".", "").isdigit() else "---" for text in rows[0]]
        print(*(f"| {' | '.join(row)} |" for row in (heading, rule, *rows)), "", sep="\n")


if __name__ == "__main__":
    main(sys.argv[1:])
