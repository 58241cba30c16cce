"""The flags that say where a gauge runs, which gauge it is, and how fast it is fed."""

from dataclasses import dataclass
from typing import Annotated

from cellgauge.cli.flags.groups import flag_group, in_box
from hil.estimator import Estimator, load_estimator
from hil.flash import Engine
from hil.link import DEFAULT_TIMEOUT_S
from hil.targets import Target
from lookup_tables.errors import InputError


def _engine_named(name: str) -> Engine:
    """Unlike a plain choice, this also takes the names of earlier releases."""
    try:
        return Engine(name)
    except ValueError:
        raise InputError(f"--engine is {name!r}. Use one of {', '.join(Engine)}.") from None


board_flag = in_box("The board and its gauge")
TARGET_NAMES = ", ".join(Target)
_PORT = board_flag("--port", "PORT", "A serial port, or a pyserial URL.")
Port = Annotated[str | None, _PORT]
RequiredPort = Annotated[str, _PORT]
TargetName = Annotated[
    Target | None, board_flag("--target", "NAME", f"An emulated board: {TARGET_NAMES}.")
]
EngineName = Annotated[
    Engine | None,
    board_flag(
        "--engine",
        "NAME",
        f"The form of the code: {', '.join(Engine)}. Default: the fastest that loads.",
        parser=_engine_named,
    ),
]
Timeout = Annotated[float, board_flag("--timeout", "S", "How long to wait for an answer.")]
EstimatorName = Annotated[
    str | None,
    board_flag(
        "--estimator --adapter",
        "FILE",
        "In place of our gauge: your .py, .c, .cpp or folder, or an adapter to your firmware.",
    ),
]


def estimator_of(name: str | None) -> Estimator | None:
    return None if name is None else load_estimator(name)


@flag_group
@dataclass(frozen=True)
class BoardFlags:
    port: Port = None
    target: TargetName = None
    engine: EngineName = None
    timeout_s: Timeout = DEFAULT_TIMEOUT_S

    def where(self, default: Target) -> Target | str:
        if self.port is not None and self.target is not None:
            raise InputError("Give --port for a board or --target for an emulator, not both.")
        if self.port is not None and self.engine:
            raise InputError("A board runs what it was flashed with. Give --engine to bms flash.")
        return (self.target or default) if self.port is None else self.port


@flag_group
@dataclass(frozen=True)
class PaceFlags:
    real_time: Annotated[
        bool, board_flag("--real-time", None, "Send each sample when it is due.")
    ] = False
    speed: Annotated[float | None, board_flag("--speed", "N", "The same, but N times as fast.")] = (
        None
    )

    @property
    def times_real(self) -> float | None:
        """None is lock-step, as fast as the board answers."""
        return 1 if self.real_time and self.speed is None else self.speed
