"""A battery gauge for small boards, and the testbed that proves it.

    from cellgauge import load_cell, read_log, replay

    replay(load_cell("lg-hg2"), read_log("ride.csv")).plot().show()

docs/python.md describes each name. None is loaded until it is used.
"""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from hil.bench import open_bench
    from hil.c_library import export_c_library
    from hil.campaign import Setup, load_campaign, run_campaign
    from hil.campaign.plain import play_case
    from hil.estimator import load_estimator
    from hil.estimator.adapters import CanAdapter, TextAdapter
    from hil.flash import flash
    from hil.outcome import Outcome, truth_of, truth_of_drive
    from hil.plant import drive
    from hil.replay import replay
    from hil.report import write_report
    from hil.score import score
    from hil.targets import Target, emulate
    from hil.trace import Trace
    from hil.vehicle import load_route, load_vehicle
    from lookup_tables.analysis import analyze
    from lookup_tables.cell import Cell
    from lookup_tables.cell_file import load_cell, save_cell
    from lookup_tables.errors import InputError, InputWarning
    from lookup_tables.identify import identify
    from lookup_tables.identify.datasheet.fit import from_datasheet
    from lookup_tables.logs import Log, Reading, read_log, write_log
    from lookup_tables.model import simulate
    from lookup_tables.pack import Pack
    from lookup_tables.tables import make_image
    from lookup_tables.tables.project import load_project

_NAMES_BY_MODULE = {
    "hil.estimator.adapters": "CanAdapter TextAdapter",
    "hil.campaign.plain": "play_case",
    "hil.bench": "open_bench",
    "hil.c_library": "export_c_library",
    "hil.campaign": "Setup load_campaign run_campaign",
    "hil.estimator": "load_estimator",
    "hil.flash": "flash",
    "hil.outcome": "Outcome truth_of truth_of_drive",
    "hil.plant": "drive",
    "hil.replay": "replay",
    "hil.report": "write_report",
    "hil.score": "score",
    "hil.targets": "Target emulate",
    "hil.trace": "Trace",
    "hil.vehicle": "load_route load_vehicle",
    "lookup_tables.analysis": "analyze",
    "lookup_tables.cell": "Cell",
    "lookup_tables.cell_file": "load_cell save_cell",
    "lookup_tables.errors": "InputError InputWarning",
    "lookup_tables.identify": "identify",
    "lookup_tables.logs": "Log Reading read_log write_log",
    "lookup_tables.model": "simulate",
    "lookup_tables.pack": "Pack",
    "lookup_tables.identify.datasheet.fit": "from_datasheet",
    "lookup_tables.tables": "make_image",
    "lookup_tables.tables.project": "load_project",
}
__all__ = [
    "CanAdapter", "Cell", "InputError", "InputWarning", "Log", "Outcome", "Pack", "Reading",
    "Setup", "Target", "TextAdapter", "Trace", "analyze", "drive", "emulate", "export_c_library",
    "flash", "from_datasheet", "identify", "load_campaign", "load_cell", "load_estimator",
    "load_project", "load_route", "load_vehicle", "make_image", "open_bench", "play_case",
    "read_log", "replay", "run_campaign", "save_cell", "score", "simulate", "truth_of",
    "truth_of_drive", "write_log", "write_report",
]  # fmt: skip

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        homes = [module for module, names in _NAMES_BY_MODULE.items() if name in names.split()]
        if not homes and name != "__version__":
            raise AttributeError(f"module 'cellgauge' has no attribute {name!r}")
        from cellgauge.own import import_ours

        if homes:
            return getattr(import_ours(homes[0]), name)
        return import_ours("firmware.version").VERSION

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
