"""The table formats that we know, as data: which heading holds which quantity."""

import re
from dataclasses import dataclass

REQUIRED = ("time_s", "current_a", "voltage_v")


@dataclass(frozen=True)
class Layout:
    name: str
    headings: dict[str, str]  # a pattern for the heading of each quantity
    cell_heading: str = "(?!)"  # a pattern whose group is the cell's number
    discharge_sign: int = -1
    has_mean_current: bool = False  # otherwise it is a reading at the row's instant
    required: tuple[str, ...] = REQUIRED

    def columns(self, header: list[str]) -> dict[str, list[int]]:
        """For each quantity that this header holds, the columns that claim to be it."""
        found: dict[str, list[int]] = {}
        for index, text in enumerate(header):
            heading = " ".join(text.lower().split())
            for quantity, pattern in self.headings.items():
                if re.fullmatch(pattern, heading):
                    found.setdefault(quantity, []).append(index)
            if cell := re.fullmatch(self.cell_heading, heading):
                found.setdefault(f"cell{int(cell[1])}_v", []).append(index)
        return found


PROJECT = Layout(
    "cellgauge",
    {name: name for name in (*REQUIRED, "temperature_c", "charge_ah", "speed_kmh")},
    cell_heading=r"cell(\d+)_v",
    discharge_sign=1,
    has_mean_current=True,
    required=(*REQUIRED, "temperature_c"),
)
ARBIN = Layout(
    "Arbin",
    {
        "time_s": r"test[_ ]time ?\(s\)",
        "current_a": r"current ?\(a\)",
        "voltage_v": r"voltage ?\(v\)",
        "charged_ah": r"charge[_ ]capacity ?\(ah\)",
        "discharged_ah": r"discharge[_ ]capacity ?\(ah\)",
    },
)
BITRODE_CELL = Layout(
    "Bitrode",
    {"time_s": r"time\(s\)", "current_a": r"current\(a\)", "voltage_v": r"voltage\(v\)"},
)
BITRODE_MODULE = Layout(
    "Bitrode",
    {
        "time_s": "total time",
        "current_a": "current",
        "voltage_v": "voltage",
        "temperature_c": "temperature a1",
    },
    cell_heading=r"cell voltage a(\d+)",
)
LAYOUTS = (PROJECT, ARBIN, BITRODE_CELL, BITRODE_MODULE)

_BITRODE_HEADER = "Exclude,Time(s),Cycle,Loop,Loop,Loop,Step,StepTime(s),Current(A),Voltage(V)"
_BITRODE_MODE_COLUMN = 13


def implied_header(row: list[str]) -> list[str] | None:
    """Bitrode files often lack their header; the mode column gives them away."""
    mode = row[_BITRODE_MODE_COLUMN] if len(row) > _BITRODE_MODE_COLUMN else ""
    return _BITRODE_HEADER.split(",") if mode.strip().upper() in ("REST", "CHRG", "DCHG") else None
