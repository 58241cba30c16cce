"""A page of sections, each with words, a table and charts."""

import base64
import html
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hil.report.page import plotly_js, render, write_page
from lookup_tables.files import StrPath
from lookup_tables.files.sheet import Sheet
from lookup_tables.logs.frames import thinned

Json = dict[str, Any]
BLUE, INK, ORANGE = "#0b62c4", "#1c2430", "#d9730d"


@dataclass(frozen=True)
class Section:
    title: str
    words: str = ""
    charts: Sequence[Json] = ()
    table: list[list[str]] = field(default_factory=list)  # its first row is the header
    is_prose: bool = False  # its table holds sentences, and not figures


def section_of(sheet: Sheet, charts: Sequence[Json] = ()) -> Section:
    if not sheet.rows:
        return Section(sheet.title, sheet.note)
    return Section(sheet.title, sheet.note, charts, sheet.texts(sheet.main_columns))


def write_document(
    path: StrPath,
    title: str,
    introduction: str,
    headline: dict[str, str],
    sections: list[Section],
    footer: str = "",
) -> None:
    """`headline` has a figure for each label."""
    values = {"title": title, "introduction": introduction, "headline": headline, "footer": footer}
    write_page(path, render("document.html", sections=sections, plotly_js=plotly_js(), **values))


def chart(
    x_title: str, y_title: str, traces: list[Json], wide: bool = False, **more: object
) -> Json:
    """`more` adds to Plotly's layout."""
    axes = {"xaxis": {"title": {"text": x_title}}, "yaxis": {"title": {"text": y_title}}}
    return {"data": traces, "layout": axes | more, "wide": wide}


def line(
    name: str, x: ArrayLike, y: ArrayLike, colour: str | None = None, mode: str = "lines"
) -> Json:
    style = {"line": {"width": 1.5, "color": colour}, "marker": {"size": 6, "color": colour}}
    # Plotly reads tags in a name.
    label = html.escape(name, quote=False)
    return {"name": label, "x": _packed(x), "y": _packed(y), "mode": mode} | style


def shade(index: int, count: int) -> str:
    """From blue for the first to red for the last."""
    return f"hsl({220 + 140 * index / max(count - 1, 1):.0f},75%,45%)"


def _packed(values: ArrayLike) -> Json:
    few = thinned(np.asarray(values, float)).astype("<f4")
    return {"dtype": "f4", "bdata": base64.b64encode(few.tobytes()).decode()}
