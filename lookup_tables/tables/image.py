"""Rounding the parameters into the image that bms_core.model.tables reads."""

import hashlib
import itertools
import struct
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bms_core import crc16
from bms_core.arithmetic.fixed import LARGEST, LARGEST_OUTPUT, ONE
from bms_core.model.tables import (
    COLDEST_KNOT_DC,
    CURVE_WORDS,
    IMAGE_HEADER,
    IMAGE_MAGIC,
    IMAGE_VERSION,
    V1_SETTINGS,
    V2_SETTINGS,
    Settings,
    tag_of,
    unpack_image,
)
from bms_core.outputs.energy import MOST_SOC_KNOTS
from lookup_tables.cell import Cell
from lookup_tables.errors import InputError
from lookup_tables.logs import Floats
from lookup_tables.model import saturated_a
from lookup_tables.pack import Pack
from lookup_tables.tables.parameters import MAP_NAMES, SIGMA_COUNTS, Parameters, parameters_of

_WORDS_PER_VOLT = 2**13
_WORDS_PER_SOC = 2**15
_WORDS_PER_RATE = 2**12
_HIGHEST_C_RATE = 100.0
_LARGEST_WORD = 2**16 - 1
_WHOLE_UNITS = ("_ms", "_mc", "_per_energy", "on_dip")  # the other settings are Q24
_CELL_SETTINGS = (
    "series",
    "capacity_mah",
)  # with the maps, what learned health is measured against


@dataclass(frozen=True)
class Quantisation:
    """The largest differences between a cell's maps and its image."""

    ocv_mv: float
    drop_at_1c_mv: float


def make_image(cell: Cell, pack: Pack | None = None) -> bytes:
    return image_of(parameters_of(cell, pack or Pack()), cell.name)


def image_of(parameters: Parameters, cell_name: str) -> bytes:
    if problem := _misfit(parameters):
        raise InputError(f"{cell_name}: it does not fit the gauge's tables: {problem}.")
    whole = _scales(parameters) | {
        name: round(value if name.endswith(_WHOLE_UNITS) else value * ONE)
        for name, value in parameters.settings.items()
    }
    parts = [_curve(parameters.knee_rate), *_knots(parameters)]
    parts += [parameters.depletion * _WORDS_PER_SOC, parameters.maps * _WORDS_PER_VOLT]
    model = np.concatenate([np.round(part).ravel() for part in parts]).astype("<u2")
    names = list(vars(Settings(itertools.repeat(0))))

    def tag(settings: Sequence[str]) -> int:
        values = np.array([whole[name] for name in settings], "<i4")
        return tag_of(hashlib.sha256(values.tobytes() + model.tobytes()).digest())

    whole |= {"cell_tag": tag(_CELL_SETTINGS), "v1_tag": tag(names[:V1_SETTINGS])}
    settings = np.array([whole[name] for name in names], "<i4")
    sigmas = (parameters.doubt * SIGMA_COUNTS @ [1, 256]).astype("<u2")
    words = np.concatenate([model, sigmas.ravel()])
    body = settings.tobytes() + words.tobytes()
    digest = hashlib.sha256(body).digest()[:4]
    header = struct.pack(
        IMAGE_HEADER, IMAGE_MAGIC, IMAGE_VERSION, len(settings), len(words), digest
    )
    return header + body + crc16(header + body, len(header + body)).to_bytes(2, "big")


def table_hash(image: bytes) -> str:
    return unpack_image(image)[2].hex()


def earlier_hashes(image: bytes) -> set[str]:
    """The hashes that earlier releases gave the tables of the same cell and pack."""
    settings, words, _ = unpack_image(image)
    values = np.array(list(vars(settings).values()), "<i4")
    without_sigmas = words[: len(words) - settings.soc_knots * settings.temperature_knots]
    return {
        hashlib.sha256(values[:count].tobytes() + np.array(kept, "<u2").tobytes()).hexdigest()[:8]
        for count, kept in ((V1_SETTINGS, without_sigmas), (V2_SETTINGS, words))
    }


def quantisation(cell: Cell, image: bytes) -> Quantisation:
    maps = parameters_of(cell, Pack()).maps
    first = CURVE_WORDS + maps.shape[1] + 2 * maps.shape[0]
    words = np.array(unpack_image(image)[1][first : first + maps.size]).reshape(maps.shape)
    error_mv = 1000 * np.abs(words / _WORDS_PER_VOLT - maps)
    in_discharge = [name.startswith("r") and name != "r0_charge" for name in MAP_NAMES]
    return Quantisation(error_mv[..., 0].max(), error_mv[..., in_discharge].sum(axis=-1).max())


def _knots(parameters: Parameters) -> tuple[Floats, Floats]:
    grid = parameters.grid
    soc, temperature = grid.soc_pct / 100 * _WORDS_PER_SOC, 10 * grid.temperature_c
    return np.round(soc), np.round(temperature) - COLDEST_KNOT_DC


def _misfit(parameters: Parameters) -> str:
    soc, temperature = _knots(parameters)
    if len(soc) > MOST_SOC_KNOTS or parameters.maps.size > 6000 * len(MAP_NAMES):
        return f"they take at most {MOST_SOC_KNOTS} SOC knots and 6000 points in a map"
    if np.diff(soc).min() < 1 or np.diff(temperature).min() < 1:
        return "two knots are too close together"
    if temperature[0] < 0 or temperature[-1] > 2500:
        return "temperature knots must be from -100 to 150 °C"
    if parameters.maps.max() * _WORDS_PER_VOLT > _LARGEST_WORD or parameters.maps[..., 1].max() > 1:
        return "an OCV, or a resistance's drop at 1C, is over 8 V, or a half gap over 1 V"
    if not 0 < parameters.settings["min_volts"] < parameters.settings["max_volts"] < 6.9:
        return "its voltage limits must be between 0 and 6.9 V"
    cells_ah = parameters.capacity_ah * parameters.series
    energy_wh = cells_ah * np.trapezoid(parameters.maps[-1, :, 0], parameters.grid.soc_pct / 100)
    if parameters.capacity_ah < 0.001 or max(cells_ah / LARGEST, energy_wh / LARGEST_OUTPUT) > 1e-3:
        return (
            f"the pack has {parameters.capacity_ah:,.6g} Ah and {energy_wh / 1000:,.4g} kWh. They "
            "take 1 mAh to 1 MWh, and 500,000 Ah times cells in series. Gauge each string alone"
        )
    for way in ("discharge", "charge"):
        given = parameters.settings
        c_rate = given[f"max_{way}_rate"] + 4 * given[f"more_{way}_quarter_rate"]
        if c_rate > _HIGHEST_C_RATE * 1.001:
            return (
                f"its {way} limit is {c_rate:.4g}C, and they take {_HIGHEST_C_RATE:g}C at most. "
                f"Give a lower --max-{way}-a, for one cell"
            )
    return ""


def _scales(parameters: Parameters) -> dict[str, int]:
    capacity_mah = 1000 * parameters.capacity_ah
    # Each shift takes the largest possible reading close to 2^29, for the finest product.
    current_shift = min(29 - (32 * round(capacity_mah)).bit_length(), 20)
    voltage_shift = 29 - (8000 * parameters.series).bit_length()
    return {
        "soc_knots": len(parameters.grid.soc_pct),
        "temperature_knots": len(parameters.grid.temperature_c),
        "series": parameters.series,
        "capacity_mah": round(capacity_mah),
        "current_shift": current_shift,
        "rate_per_ma": round(ONE * ONE / capacity_mah / 2**current_shift),
        "voltage_shift": voltage_shift,
        "volts_per_mv": round(ONE * ONE / (1000 * parameters.series) / 2**voltage_shift),
    }


def _curve(knee_rate: float) -> Floats:
    index = np.arange(CURVE_WORDS)
    rate = 2.0 ** (index // 8 - 4) * (1 + index % 8 / 8)
    curve = saturated_a(rate, knee_rate)
    # Chords lie under a concave curve. Lifting their ends by the mean gap leaves no bias.
    gap = saturated_a((rate[1:] + rate[:-1]) / 2, knee_rate) - (curve[1:] + curve[:-1]) / 2
    lift = (np.r_[gap, gap[-1]] + np.r_[0, gap]) / 3
    return np.asarray(np.minimum((curve + lift) * _WORDS_PER_RATE, _LARGEST_WORD))
