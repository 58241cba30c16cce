"""The stand-alone firmware on an emulated board, wired to register-level chips and a pack."""

from contextlib import contextmanager

from firmware.protocol import WATCH
from hil.flash import Repl, flash, read_config
from hil.link import Link
from hil.monitor import Troubles, watch
from hil.plant.wiring import Wiring
from hil.targets import Emulator
from lookup_tables.tables import make_image
from tests.support.cells import held, modelled, plain_cell
from tests.support.paths import ROOT

PICO_PATH = ROOT / "docs" / "pico.toml"
PICO = PICO_PATH.read_text()
NTC = PICO[PICO.index("[ntc]") : PICO.index("[wheel]")]
ADC = f"""discharge_pin = 16
charge_pin = 17
{NTC}
[current]
pin = 27
mv_per_a = 100
zero_v = 1.65
reversed = true
[voltage]
pin = 28
divider = 4
"""
CELL = plain_cell()
DISCHARGE_PIN, CHARGE_PIN = 16, 17
BOTH_CLOSED, BOTH_OPEN = (True, True), (False, False)


def with_ina(chip):
    return PICO.replace('"ina226"', f'"{chip}"')


def steady(seconds=100, current_a=1):
    return modelled(CELL, held((current_a, seconds)), 50)[0]


@contextmanager
def wired_board(folder, text, log, cell=CELL, pack=None, target="micropython", main="", **options):
    """With `main`, that is the board's main.py."""
    (folder / "board.toml").write_text(text)
    config = read_config(folder / "board.toml", pack.series if pack else 1)
    chips = options.pop("i2c_chips", {})
    wiring = Wiring(config, log, **options)
    wiring.i2c_chips |= chips
    with Emulator(target, answer=wiring.answer) as board:
        flash(board.port, make_image(cell, pack), config=config, keep_main=bool(main))
        if main:
            with Repl(board.port) as repl:
                repl.write("main.py", main.encode())
        yield board, wiring


def heard(board, wiring, until_s, port=None, samples=9):
    """The board's first samples in the last second before that time."""
    wiring.run_until(until_s - 1)
    with Link(port or board.port) as link:
        link.request(WATCH)
        wiring.run_until(until_s)
        snapshots = watch(link)
        return [next(snapshots) for _ in range(samples)]


def troubles_of(board):
    with Link(board.port) as link:
        return Troubles.asked_of(link)
