"""Numbers, durations and dates, however they are spelled. An empty cell becomes NaN."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime

import numpy as np

from lookup_tables.logs.arrays import Floats

_EMPTY = {"", "-", "--", "na", "n/a", "#n/a", "nan", "null", "none", "nat"}
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}({re.escape(mark)}\d{{3}})+") for mark in ".,"}
_SPACES = dict.fromkeys(map(ord, " \u00a0\u202f\u2009'")) | {ord("−"): "-"}
_DURATION = re.compile(
    r"(?:(\d+) ?(?:days?,?|d|[-.:]) ?)?(\d+):(\d\d?):(\d\d?(?:\.\d*)?)|(\d+):(\d\d\.\d+)"
)
_DATE = re.compile(
    r"(\d{1,4})[-/. ](\d\d?|[a-z]{3})[-/. ](\d{1,4})"
    r",?[ t_]+(\d\d?):(\d\d)(?::(\d\d(?:\.\d*)?))? ?([ap]m)?"
)
_TIME_OF_DAY = re.compile(r"[\d:.]+ ?[ap]m")
_DAY = re.compile(r"\s*\d{1,4}([-/.])\w{1,3}\1\d{1,4}\s*")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


class BadCellError(Exception):
    def __init__(self, index: int, text: str) -> None:
        self.index, self.text = index, text


def decimal_mark(cells: Sequence[str]) -> str:
    """The mark that these numbers show to be the decimal one, or nothing if none does."""
    for cell in cells:
        text = cell.translate(_SPACES)
        mark = re.fullmatch(r"[-+]?[\d.,]*([.,])\d+([eE][-+]?\d+)?", text)
        if mark and not _GROUPED[mark[1]].fullmatch(text):
            return mark[1]
    return ""


def numbers(cells: Sequence[str], mark: str) -> Floats:
    if mark != "," or not any("." in cell for cell in cells):
        with suppress(ValueError):
            return np.array(
                cells if mark != "," else [cell.replace(",", ".") for cell in cells], float
            )
    values = np.empty(len(cells))
    grouping = "." if mark == "," else ","
    for index, cell in enumerate(cells):
        text = cell.strip().translate(_SPACES)
        if mark and _GROUPED[grouping].fullmatch(text.partition(mark)[0]):
            text = text.replace(grouping, "")
        try:
            values[index] = math.nan if text.lower() in _EMPTY else float(text.replace(",", "."))
        except ValueError:
            raise BadCellError(index, cell) from None
    return values


def is_clock(cells: Sequence[str]) -> bool:
    return any(":" in cell for cell in cells[:100])


def is_day(cells: Sequence[str]) -> bool:
    return bool(cells) and all(_DAY.fullmatch(cell) for cell in cells[:100])


def clock_s(cells: Sequence[str]) -> Floats:
    """Durations as they are, and dates from the first."""
    texts = [cell.strip().lower() for cell in cells]
    texts = [re.sub(r"(?<=:\d\d),(?=\d)", ".", text) if "," in text else text for text in texts]
    first = next(text for text in texts if ":" in text)
    if _DURATION.fullmatch(first) or _TIME_OF_DAY.fullmatch(first):
        return _each(cells, texts, None)
    # 01/02 may be either month. The order that gives the shorter test is the true one.
    tries, fault = [], None
    for is_day_first in (False, True):
        try:
            tries.append(_each(cells, texts, is_day_first))
        except BadCellError as error:
            fault = error if fault is None or error.index > fault.index else fault
        if tries and re.match(r"\d{4}|\d+\W[a-z]", first):
            break
    if fault and not tries:
        raise fault
    best = min(tries, key=lambda it: np.abs(np.diff(it[~np.isnan(it)])).sum())
    return np.asarray(np.round(best - best[~np.isnan(best)][0], 6))


def _each(cells: Sequence[str], texts: list[str], is_day_first: bool | None) -> Floats:
    values = np.full(len(texts), np.nan)
    for index, text in enumerate(texts):
        try:
            if text not in _EMPTY:
                values[index] = (
                    _duration_s(text) if is_day_first is None else _date_s(text, is_day_first)
                )
        except ValueError:
            raise BadCellError(index, cells[index]) from None
    return values


def _duration_s(text: str) -> float:
    if _TIME_OF_DAY.fullmatch(text):
        return _date_s(f"1970-01-01 {text}", False)
    match = _DURATION.fullmatch(text)
    if not match:
        raise ValueError(text)
    scales = (86_400, 3600, 60, 1, 60, 1)
    return round(
        sum(float(it) * scale for it, scale in zip(match.groups(0), scales, strict=True)), 9
    )


def _date_s(text: str, is_day_first: bool) -> float:
    with suppress(ValueError):
        moment = datetime.fromisoformat(text.upper())
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    match = _DATE.fullmatch(text)
    if not match:
        raise ValueError(text)
    first, middle, last, hour, minute, second, half = match.groups("0")
    if len(first) == 4:
        year, month, day = first, middle, last
    else:
        year, (day, month) = (
            last,
            (first, middle) if is_day_first or middle.isalpha() else (middle, first),
        )
    number = _MONTHS.index(month) + 1 if month.isalpha() else int(month)
    hours = int(hour) if half == "0" else int(hour) % 12 + 12 * (half == "pm")
    moment = datetime(
        int(year) + 2000 * (len(year) < 4), number, int(day), hours, int(minute), tzinfo=UTC
    )
    return moment.timestamp() + float(second)


def directions(cells: Sequence[str]) -> Floats:
    """From a column of states: 1 for discharge, -1 for charge, and 0 for anything else."""

    def direction(state: str) -> int:
        word = state.strip().lower()
        if word in ("d", "dis") or re.search(r"d\S{0,3}ch|dsg|entlad|d?e?scar|放电", word):
            return 1
        return -1 if word == "c" or re.search("ch[agr]|lad|car[gi]|充电", word) else 0

    known = {cell: direction(cell) for cell in set(cells)}
    return np.array([known[cell] for cell in cells], float)
