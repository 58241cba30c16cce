"""Putting the files on a board without losing any of its owner's."""

from collections.abc import Callable
from dataclasses import dataclass

from firmware.boot import TABLES_FILE
from firmware.estimator import ESTIMATOR_MODULE
from firmware.estimator.adapter import ASKS_FOR_THE_PACK
from hil.estimator import Estimator
from hil.flash.abilities import check_abilities
from hil.flash.builds import Board, Engine, build, estimator_files
from hil.flash.config import CONFIG_FILE, Config, config_module
from hil.flash.health import retagged_states
from hil.flash.ram import survey_ram, why_it_will_not_fit
from hil.flash.repl import BoardError, BoardMemoryError, Repl, SilentBoardError
from hil.flash.self_test import run_known_steps
from hil.flash.suitability import suited_to
from hil.link import DEFAULT_TIMEOUT_S, Link
from lookup_tables.errors import InputError, warn
from lookup_tables.tables import table_hash

MAIN = b"""# Written by bms flash.
import sys

if sys.implementation.name == "micropython":  # noise must not stop the import
    __import__("micropython").kbd_intr(-1)

import firmware

firmware.main()
"""
_ESTIMATOR_MAIN = MAIN.replace(b"firmware", b"firmware.estimator")
_FIRST_MAIN = b"# Written by bms flash.\nimport firmware\n\nfirmware.main()\n"  # of release 0.1.0
_MANIFEST = "cellgauge.files"  # lists what is ours; written first, so a cut-off flash is ours too
_TRIAL = "from firmware.standalone.trial import try_the_configuration; try_the_configuration()"
# Any of these would hide our modules, or be hidden by them.
_CLAIMED = (
    TABLES_FILE, CONFIG_FILE,
    *(name + end for name in ("bms_core", "firmware") for end in ("", ".py", ".mpy"))
)  # fmt: skip
OnShare = Callable[[float], None]


@dataclass(frozen=True)
class Installed:
    engine: Engine
    table_hash: str
    size_bytes: int


def flash(
    port: str,
    image: bytes,
    engine: Engine | None = None,
    timeout_s: float = DEFAULT_TIMEOUT_S,
    keep_main: bool = False,
    force: bool = False,
    on_share: OnShare = lambda _: None,
    config: Config | None = None,
    estimator: Estimator | None = None,
) -> Installed:
    """Install the fastest form that the board can load, verify it, and restart the board.

    With `keep_main`, the board's own main.py stays in charge. With `force`, the owner's files that
    are in the way are renamed; without it, they are an error. With a `config`, it stands alone.
    With an `estimator`, it serves that in place of the gauge.
    """
    if estimator and (config or keep_main or estimator.is_c or estimator.is_adapter):
        raise InputError(
            "A board takes only an estimator in Python, with no --config or --keep-main."
        )
    if estimator:
        estimator.check_the_python()
    wanted = table_hash(image)
    config = suited_to(config, image, has_own_main=keep_main) if config else {}
    with Repl(port, timeout_s) as repl:
        board = inspect_board(repl)
        check_abilities(repl, config)
        candidates = _engines_to_try(repl, board, engine and Engine(engine), image, config)
        _make_way(repl, keep_main, force, [f"{ESTIMATOR_MODULE}.py"] if estimator else [])
        if repl.exists(TABLES_FILE):
            for path, state in retagged_states(repl, repl.read(TABLES_FILE), image).items():
                repl.write(path, state)
        if not keep_main and repl.exists("main.py"):  # half a file of machine code must never start
            repl.run("import os; os.remove('main.py')")
        for candidate in candidates:
            files = build(candidate, board, bool(config) or keep_main, config)
            files[TABLES_FILE] = image
            if config:
                files[CONFIG_FILE] = config_module(config)
            if estimator:
                files |= estimator_files(candidate, estimator.name, estimator.source)
            _replace_ours(repl, files, on_share)
            try:
                _verify(repl, image, config, candidate)
                break
            except BoardError as error:
                if candidate == candidates[-1]:
                    raise
                warn(f"{error} So it gets a slower form than {candidate}.")
                repl.reset()
        if not keep_main:
            repl.write("main.py", _ESTIMATOR_MAIN if estimator else MAIN)
    if not keep_main:
        with Link(port, timeout_s) as link:
            if link.hello().table_hash != (ASKS_FOR_THE_PACK.hex() if estimator else wanted):
                raise InputError(f"{port}: it restarted with other tables. Check its boot.py.")
    return Installed(candidate, wanted, sum(map(len, files.values())))


def _engines_to_try(
    repl: Repl, board: Board, asked: Engine | None, image: bytes, config: Config
) -> list[Engine]:
    """Those that the board can load, from the fastest that it has the RAM for."""
    if asked and asked not in board.engines:
        why = f": {board.why_not_native}" if asked == Engine.NATIVE else ""
        raise InputError(
            f"{repl.port}: it cannot run {asked}{why}. Use {' or '.join(board.engines)}."
        )
    engines = [asked] if asked else board.engines
    ram = survey_ram(repl, config)
    if not ram:  # so it is not MicroPython
        return engines
    misfits = []
    while engines and (why := why_it_will_not_fit(ram, engines[0], board, image, config)):
        misfits.append(why)
        del engines[0]
    if not engines:
        cure = "Leave an output out of the configuration, or use" if config else "Use"
        raise InputError(f"{repl.port}: too little RAM: {misfits[0]}. {cure} a board with more.")
    if not asked and engines[0] != Engine.NATIVE:
        why = board.why_not_native or misfits[0]
        warn(f"{repl.port}: {why}. So it gets {engines[0]}, which is over 100 times slower.")
    return engines


def _verify(repl: Repl, image: bytes, config: Config, engine: Engine) -> None:
    """Raises BoardError if another form of the code might do better."""
    repl.reset()
    free = repl.run("import gc; gc.collect(); print(getattr(gc, 'mem_free', int)())")
    try:
        run_known_steps(repl, image)
        if config:
            _try_the_configuration(repl)
    except BoardMemoryError:
        raise BoardError(
            f"{repl.port}: too little memory for {engine}. The board has {int(free) // 1000} kB of "
            "heap free, perhaps in pieces that are too small."
        ) from None
    except SilentBoardError:
        try:
            repl.reconnect()
        except InputError:
            slower = list(Engine)[min(list(Engine).index(engine) + 1, len(Engine) - 1)]
            raise InputError(
                f"{repl.port}: the board fell silent when it ran {engine}. "
                f"Switch it off and on, and flash with --engine {slower}."
            ) from None
        raise BoardError(f"{repl.port}: the board crashed when it ran {engine}.") from None


def _try_the_configuration(repl: Repl) -> None:
    try:
        problems = repl.run(_TRIAL)
    except BoardMemoryError:
        raise
    except BoardError as error:
        cure = "Check the pins and buses in the configuration."
        if "named 'firmware" in str(error):
            cure = "A driver needs a module that was not flashed: see docs/architecture.md."
        raise InputError(f"{error} {cure}") from None
    for problem in problems.splitlines():
        warn(f"{repl.port}: {problem}.")


def inspect_board(repl: Repl) -> Board:
    return Board(int(repl.run("import sys; print(getattr(sys.implementation, '_mpy', 0))")))


def _make_way(repl: Repl, keep_main: bool, force: bool, more: list[str]) -> None:
    theirs = [] if repl.exists(_MANIFEST) else [path for path in _CLAIMED if repl.exists(path)]
    ours = _listed_files(repl)
    theirs += [path for path in more if path not in ours and repl.exists(path)]
    if not keep_main and repl.exists("main.py"):
        main = repl.read("main.py")
        if not any(known.startswith(main) for known in (MAIN, _FIRST_MAIN, _ESTIMATOR_MAIN)):
            theirs.append("main.py")
    if theirs and not force:
        cure = "--keep-main to keep it, or " if theirs == ["main.py"] else ""
        raise InputError(
            f"{repl.port}: the board has its own {', '.join(theirs)}. Give {cure}--force to rename."
        )
    # One that mip installed would make the board stand alone, with another pack's limits.
    for path in [*theirs, *filter(repl.exists, [f"lib/{CONFIG_FILE}"])]:
        warn(f"{repl.port}: its {path} is now {repl.set_aside(path)}.")


def _listed_files(repl: Repl) -> list[str]:
    return repl.read(_MANIFEST).decode(errors="replace").split() if repl.exists(_MANIFEST) else []


def _replace_ours(repl: Repl, files: dict[str, bytes], on_share: OnShare) -> None:
    old = _listed_files(repl)
    folders = sorted({path.rpartition("/")[0] for path in old} - {""}, reverse=True)
    for remove, paths in (("remove", old), ("rmdir", folders)):
        repl.run(f"import os\nfor p in {paths!r}:\n try: os.{remove}(p)\n except OSError: pass")
    repl.write(_MANIFEST, "\n".join(files).encode())
    for path, content in files.items():
        repl.write(path, content)
        on_share(len(content) / sum(map(len, files.values())))
