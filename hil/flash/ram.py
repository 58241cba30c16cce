"""Whether a board has the RAM for what is to be flashed, found before its files are touched."""

import ast
from dataclasses import dataclass

from hil.flash.builds import Board, Engine, build
from hil.flash.config import Config
from hil.flash.repl import Repl

# The heap that the firmware holds for each byte of its files, on a 32-bit board. These figures are
# measured on the emulated targets, where tests hold them.
_HEAP_PER_BYTE = {Engine.NATIVE: 1.27, Engine.BYTECODE: 1.55}
# What it takes for a moment, to load the tables, save its state, make a message or compile a file.
# Half of that is lost to gaps, since the collector cannot move what it keeps.
_WORKING_BYTES = {Engine.NATIVE: 28_000, Engine.BYTECODE: 28_000, Engine.SOURCE: 50_000}
# Public reports give an ESP32's Wi-Fi 30 to 45 kB. The survey sees what it takes to start, and this
# is allowed for a connection. A Pico W sets its Wi-Fi's memory aside before MicroPython starts.
_ESP32_CONNECTION_BYTES = 15_000
_SURVEY = """
import gc
try: import esp32
except ImportError: esp32 = None
def free():
    gc.collect()
    data = esp32.idf_heap_info(esp32.HEAP_DATA) if esp32 else [(0, 0, 0)]
    # mem_free counts only the largest of the system's blocks.
    return gc.mem_free() + sum(heap[1] for heap in data) - max(heap[2] for heap in data)
def survey(starts_wifi):
    if not hasattr(gc, 'mem_free'):
        return None
    before = free()
    if starts_wifi:
        network = __import__('network')
        network.WLAN(network.STA_IF).active(True)
    if not esp32:
        return before, before - free(), None, 0
    code, data = esp32.idf_heap_info(esp32.HEAP_EXEC), esp32.idf_heap_info(esp32.HEAP_DATA)
    apart = [heap[2] for heap in code if heap[0] not in [other[0] for other in data]]
    return before, before - free(), max([heap[2] for heap in code] + [0]), max(apart + [0])
"""


@dataclass(frozen=True)
class Ram:
    free_bytes: int
    wifi_bytes: int = 0  # of those, what Wi-Fi takes once the firmware runs
    # An ESP32 runs machine code only from part of its RAM. These are the largest blocks of that
    # part, and of what in it cannot hold data.
    code_block_bytes: int | None = None
    code_only_bytes: int = 0


def survey_ram(repl: Repl, config: Config) -> Ram | None:
    """None if the board does not say. With [wifi], this switches its radio on."""
    found = ast.literal_eval(repl.run(f"{_SURVEY}print(survey({'wifi' in config}))"))
    if found is None:
        return None
    free_bytes, wifi_bytes, code_block_bytes, code_only_bytes = found
    if code_block_bytes is not None and "mqtt" in config:
        wifi_bytes += _ESP32_CONNECTION_BYTES
    return Ram(free_bytes, max(wifi_bytes, 0), code_block_bytes, code_only_bytes)


def needed_bytes(engine: Engine, board: Board, image: bytes, config: Config) -> int:
    """Of free heap, beside Wi-Fi's."""
    compiled = Engine.BYTECODE if engine == Engine.SOURCE else engine
    file_bytes = sum(map(len, build(compiled, board, bool(config), config).values())) + len(image)
    return round(_HEAP_PER_BYTE[compiled] * file_bytes) + _WORKING_BYTES[engine]


def why_it_will_not_fit(
    ram: Ram, engine: Engine, board: Board, image: bytes, config: Config
) -> str:
    """Or nothing, if it will."""
    needed = needed_bytes(engine, board, image, config)
    if engine == Engine.NATIVE and ram.code_block_bytes is not None:
        code_bytes = max(map(len, build(engine, board).values()))
        if code_bytes > ram.code_block_bytes:
            return (
                f"native needs a block of {_kb(code_bytes)} that can hold machine code, and the "
                f"board's largest is {_kb(ram.code_block_bytes)}"
            )
        needed -= code_bytes if code_bytes <= ram.code_only_bytes else 0
    if needed + ram.wifi_bytes <= ram.free_bytes:
        return ""
    wifi = f" and Wi-Fi {_kb(ram.wifi_bytes)}" if ram.wifi_bytes >= 1000 else ""
    return f"{engine} needs {_kb(needed)}{wifi}, and the board has {_kb(ram.free_bytes)} free"


def _kb(size_bytes: int) -> str:
    return f"{size_bytes / 1000:.0f} kB"
