"""What a user gives as an estimator, and the faults that can be found without running it."""

import ast
from dataclasses import dataclass, field
from pathlib import Path

from lookup_tables.errors import InputError
from lookup_tables.files import StrPath, decode, read_bytes

_EXAMPLES = Path(__file__).with_name("examples")
SHIPPED = {
    "counter": "counter.py",
    "counter-c": "counter.c",
    "textbook-ekf": "textbook_ekf.py",
    "textbook-ekf-c": "textbook_ekf.c",
    "simple-bms-c": "simple_bms.c",
    "cellgauge-c": "c_library.c",
}
CPP_SUFFIXES = (".cpp", ".cc", ".cxx")
C_SUFFIXES = (".c", *CPP_SUFFIXES)
_LONGEST_NAME = 60  # An estimator's name must fit in a frame.


class EstimatorError(InputError):
    """An estimator or foreign firmware did not compile, raised, hung or gave nonsense."""

    printed = ""  # all that the compiler said


@dataclass(frozen=True)
class Estimator:
    """A single file holds its source, so it can travel to a cluster. A folder has none."""

    path: Path
    source: str
    given: str = field(default="", compare=False)  # as the user named it

    @property
    def name(self) -> str:
        return ascii(self.path.name)[1:-1][-_LONGEST_NAME:]

    @property
    def is_c(self) -> bool:
        """Or C++, or a folder of either."""
        return self.path.suffix.lower() != ".py" or not self.source

    @property
    def is_adapter(self) -> bool:
        """It runs on the host, and talks to firmware that does not speak our protocol."""
        if self.is_c or "Adapter" not in self.source:
            return False
        names = self._python_names()
        return "Adapter" in names and "Estimator" not in names

    def check_the_python(self) -> None:
        if "Estimator" not in self._python_names():
            raise EstimatorError(f"{self.name}: it has no class Estimator.")

    def _python_names(self) -> set[str]:
        try:
            tree = ast.parse(self.source)
        except (SyntaxError, ValueError) as error:
            line = f", line {number}" if (number := getattr(error, "lineno", None)) else ""
            raise EstimatorError(f"{self.name}{line}: {getattr(error, 'msg', error)}.") from None
        return {
            getattr(node, key, "") for node in ast.walk(tree) for key in ("name", "id", "asname")
        }


def load_estimator(name_or_path: StrPath) -> Estimator:
    """A file of Python, C or C++, a project's folder, or the name of a shipped example."""
    shipped = SHIPPED.get(str(name_or_path))
    path = _EXAMPLES / shipped if shipped else Path(name_or_path)
    if path.is_dir():
        return Estimator(path.resolve(), "", str(name_or_path))
    if path.suffix.lower() not in (".py", *C_SUFFIXES):
        raise InputError(
            f"{path}: an estimator is a .py or a .c file, a .cpp file, a folder, "
            f"or one of {', '.join(SHIPPED)}."
        )
    return Estimator(path.absolute(), decode(read_bytes(path)) or "\n", str(name_or_path))
