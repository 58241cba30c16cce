"""Makes the manual's pictures. It needs `pip install -e '.[pictures]'` and Chromium.

python docs/pictures/draw.py
"""

import io
import shutil
import subprocess
import sys
import tempfile
from itertools import pairwise
from pathlib import Path

import schemdraw
import schemdraw.elements as parts
from PIL import Image
from playwright.sync_api import sync_playwright
from schemdraw import flow

HERE = Path(__file__).parent
Point = tuple[float, float]


def new_drawing() -> schemdraw.Drawing:
    drawing = schemdraw.Drawing(canvas="svg", show=False)
    drawing.config(fontsize=12, lw=1.4, bgcolor="white", margin=0.4)  # white, for dark pages
    return drawing


def wire(drawing: schemdraw.Drawing, *points: Point) -> None:
    for start, end in pairwise(points):
        drawing.add(parts.Line().endpoints(start, end))


def text(drawing: schemdraw.Drawing, at: Point, words: str, align: str = "center") -> None:
    drawing.add(parts.Label().at(at).label(words, halign=align, valign="center"))


def box(drawing: schemdraw.Drawing, left: float, low: float, right: float, high: float) -> None:
    wire(drawing, (left, low), (right, low), (right, high), (left, high), (left, low))


def circuit() -> schemdraw.Drawing:
    drawing = new_drawing()
    drawing.add(parts.SourceV().endpoints((0, -3), (0, 0)).label("OCV, with\nhysteresis"))
    drawing.add(parts.Resistor().endpoints((0, 0), (2.2, 0)).label("R0"))
    drawing.add(parts.ResistorVar().endpoints((2.2, 0), (4.4, 0)).label("Rs"))
    for number, name in enumerate(("fast", "middle", "slow"), 1):
        left = 1.7 + 2.7 * number
        for part, y in ((parts.Resistor().label(f"R{number}"), 0.7), (parts.Capacitor(), -0.7)):
            drawing.add(part.endpoints((left, y), (left + 2, y)))
        wire(drawing, (left, 0.7), (left, -0.7))
        wire(drawing, (left + 2, -0.7), (left + 2, 0.7))
        wire(drawing, (left + 2, 0), (left + 2.7, 0))
        text(drawing, (left + 1, -1.5), f"U{number}, {name}")
    drawing.add(parts.Arrow().endpoints((12.5, 0), (13.3, 0)).label("I"))
    wire(drawing, (13.3, 0), (14, 0))
    wire(drawing, (0, -3), (14, -3))
    for y, sign in ((0, "+"), (-3, "−")):
        drawing.add(parts.Dot(open=True).at((14, y)).label(sign, "right"))
    text(drawing, (14, -1.5), "V")
    return drawing


def pico() -> schemdraw.Drawing:
    drawing = new_drawing()
    drawing.add(parts.Battery().endpoints((-1, 9), (-1, 6)).label("Pack", "top"))
    drawing.add(parts.Ground().at((-1, 6)))
    drawing.add(parts.Fuse().endpoints((-1, 9), (1.6, 9)).label("Fuse"))
    drawing.add(parts.Resistor().endpoints((1.6, 9), (4.6, 9)).label("Shunt"))
    drawing.add(parts.Switch().endpoints((4.6, 9), (9, 9)).label("Discharge switch"))
    drawing.add(parts.Switch().endpoints((9, 9), (12.4, 9)).label("Charge switch"))
    drawing.add(parts.Dot(open=True).at((12.4, 9)).label("Load and\ncharger +", "right"))

    box(drawing, 0.6, 3.2, 5.2, 7.4)
    text(drawing, (2.4, 5.6), "INA226 or\nINA228")
    for x, name in ((1.8, "IN+, VBUS"), (4.4, "IN−")):
        wire(drawing, (x, 9), (x, 7.4))
        drawing.add(parts.Dot().at((x, 9)))
        text(drawing, (x, 7), name)

    box(drawing, 7.6, 3.2, 12.6, 7.4)
    text(drawing, (10.4, 5.3), "Pico")
    pairs = (("SDA", "GP4"), ("SCL", "GP5"), ("VS", "3V3"), ("GND, A0, A1", "GND"))
    for y, (on_chip, on_pico) in zip((6.1, 5.3, 4.5, 3.7), pairs, strict=True):
        wire(drawing, (5.2, y), (7.6, y))
        text(drawing, (5, y), on_chip, "right")
        text(drawing, (7.8, y), on_pico, "left")
    drawing.add(parts.Dot().at((6.4, 3.7)))
    wire(drawing, (6.4, 3.7), (6.4, 3))
    drawing.add(parts.Ground().at((6.4, 3)))
    text(drawing, (0.6, 2.4), "SDA and SCL each have\n4.7 kΩ to 3V3", "left")
    for x, switch_x, name in ((8.6, 6.8, "GP16"), (10.7, 10.7, "GP17")):
        wire(drawing, (x, 7.4), (x, 8), (switch_x, 8))
        drawing.add(parts.Arrow().endpoints((switch_x, 8), (switch_x, 8.8)))
        text(drawing, (x, 7), name)
    text(drawing, (11, 8), "through gate drivers", "left")

    text(drawing, (12.4, 5), "GP26", "right")
    wire(drawing, (12.6, 5), (14.4, 5))
    drawing.add(parts.Dot().at((14.4, 5)))
    drawing.add(parts.Resistor().endpoints((14.4, 5), (14.4, 6.6)).label("10 kΩ", "bottom"))
    drawing.add(parts.Vdd().at((14.4, 6.6)).theta(0).label("3V3", "right"))
    drawing.add(parts.Thermistor().endpoints((14.4, 3), (14.4, 5)).label("10 kΩ\nNTC", "bottom"))
    drawing.add(parts.Ground().at((14.4, 3)))
    text(drawing, (10.7, 3.6), "GP15")
    drawing.add(parts.Switch().endpoints((10.7, 1.4), (10.7, 3.2)).label("Wheel", "bottom"))
    drawing.add(parts.Ground().at((10.7, 1.4)))
    return drawing


def architecture() -> schemdraw.Drawing:
    drawing = new_drawing()
    packages = {
        (0, 6.6): "cellgauge\nPython names, bms, pytest plugin",
        (0, 4.4): "hil\ntargets, plant, campaigns, reports",
        (-3.8, 2.2): "lookup_tables\nlogs, cell model, table image",
        (3.8, 2.2): "firmware\nprotocol, sensors, outputs",
        (0, 0): "bms_core\nthe gauge, in integers",
    }
    for (x, y), words in packages.items():
        color = "#dcebfb" if words.startswith(("firmware", "bms_core")) else "white"
        shape = flow.Box(w=6.6, h=1.4).anchor("center").at((x, y)).theta(0)
        drawing.add(shape.fill(color).label(words))
    arrows = [((0, 5.9), (0, 5.1))]
    for side in (-1, 1):
        arrows += [((2 * side, 3.7), (3 * side, 2.9)), ((3 * side, 1.5), (2 * side, 0.7))]
    for start, end in arrows:
        drawing.add(parts.Arrow().endpoints(start, end))
    return drawing


def gauge() -> schemdraw.Drawing:
    drawing = new_drawing()
    blocks = {
        (0, 3): "Check and\naverage\nthe samples",
        (5, 3): "Predict:\ncount\nthe charge",
        (10, 3): "Update:\ncompare\nthe voltage",
        (15, 3): "Display,\nenergy, range\nand limits",
        (7.5, 6): "Cell model,\nwith its sigmas",
        (5, 0): "Learn the\ncapacity and\nthe offset",
        (10, 0): "Known SOCs:\nfull, empty\nor at rest",
    }
    for (x, y), words in blocks.items():
        color = "#dcebfb" if words.startswith(("Predict", "Update")) else "white"
        shape = flow.Box(w=3.2, h=1.8).anchor("center").at((x, y)).theta(0)
        drawing.add(shape.fill(color).label(words))
    arrows = [((x + 1.6, 3.3), (x + 3.4, 3.3)) for x in (0, 5, 10)]
    arrows += [((8.4, 2.7), (6.6, 2.7)), ((6.3, 5.1), (5.5, 3.9)), ((8.7, 5.1), (9.5, 3.9))]
    arrows += [((10, 2.1), (10, 0.9)), ((8.4, 0), (6.6, 0)), ((5, 0.9), (5, 2.1))]
    for start, end in arrows:
        drawing.add(parts.Arrow().endpoints(start, end))
    labels = {
        (2.5, 3.7): "I, V, T",
        (7.5, 3.7): "x, P",
        (7.5, 2.2): "next",
        (12.5, 3.7): "z, σ",
    }
    for at, words in labels.items():
        text(drawing, at, words)
    return drawing


def save_the_demo_report(path: Path) -> None:
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        subprocess.run([sys.executable, "-m", "cellgauge.cli", "demo", "-o", folder], check=True)
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1100, "height": 1000})
        page.goto(Path(folder, "report.html").as_uri())
        page.wait_for_selector(".scatterlayer path")
        Image.open(io.BytesIO(page.screenshot())).convert("RGB").quantize(96).save(path)


if __name__ == "__main__":
    for draw in (circuit, pico, architecture, gauge):
        draw().save(str(HERE / f"{draw.__name__}.svg"))
    save_the_demo_report(HERE / "demo.png")
