"""The measured cells whose spread is the doubt of a datasheet model.

Run as a module, it writes lookup_tables/chemistries.json.
"""

import csv
import json
import os
import warnings
from dataclasses import asdict
from pathlib import Path

import numpy as np

from lookup_tables.cell_file import load_cell
from lookup_tables.chemistries import SPREAD_FILE, TEMPLATES, load_template
from lookup_tables.errors import InputWarning
from lookup_tables.identify import Source, identify
from lookup_tables.logs import read_log
from lookup_tables.spread import KNOTS_PCT, measure_spread

CALCE_DATES = ("8_18", "9_8", "11_01", "11_24", "12_23")  # down to 80 % of its label
LABELS_AH = {"lg-hg2": 3.0, "panasonic-18650pf": 2.9, "nissan-leaf": 33.1, "a123-26650": 2.5}


def measured_spread(data):
    def fitted(paths):
        sources = [Source(read_log(it, temperature_c=25)) for it in sorted(paths)]
        return identify(sources, guess_chemistry=False).cell

    calce_paths = [data / f"calce_cs2_35/CS2_35_{it}_10.xlsx" for it in CALCE_DATES]
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        pouch, phosphate = (
            fitted(data.glob(f"about_energy/{it}/*25degC*")) for it in ("nmc", "lfp")
        )
        calce = fitted(calce_paths[:1])
        counts_ah = [read_log(it, temperature_c=25).discharged_ah for it in calce_paths]
    shares = [load_cell(name).capacity_ah / label_ah for name, label_ah in LABELS_AH.items()]
    shares += [pouch.capacity_ah / 12.5, phosphate.capacity_ah / 2.0]
    shares += [np.max(it - np.minimum.accumulate(it)) / 1.1 for it in counts_ah]
    cells = [*map(load_cell, [*LABELS_AH, "spark-ev"]), pouch, phosphate, calce]
    nickel_v, phosphate_v = curves_of(data, "nmc", "nca"), curves_of(data, "lfp")
    families_v = {"nmc": nickel_v, "nca": nickel_v, "lg-hg2": nickel_v, "lfp": phosphate_v}
    templates = {name: load_template(name) for name in TEMPLATES}
    return measure_spread(templates, cells, shares, families_v)


def curves_of(data, *chemistries):
    rows = csv.DictReader((data / "cells/catalog.tsv").read_text().splitlines(), delimiter="\t")
    paths = [
        data / "cells" / it["cell"] / "ocv.csv" for it in rows if it["chemistry"] in chemistries
    ]
    tables = [np.loadtxt(path, delimiter=",", skiprows=1).T for path in paths]
    return [np.interp(KNOTS_PCT, *table) + 1e-6 * KNOTS_PCT for table in tables]


if __name__ == "__main__":
    spread = asdict(measured_spread(Path(os.environ["CELLGAUGE_DATA"])))
    rounded = json.loads(
        json.dumps(spread, default=list), parse_float=lambda it: round(float(it), 1)
    )
    lines = (f" {json.dumps(key)}: {json.dumps(value)}" for key, value in rounded.items())
    SPREAD_FILE.write_text("{\n" + ",\n".join(lines).replace('], "', '],\n  "') + "\n}\n")
