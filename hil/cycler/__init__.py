"""The cell test station. It handles real lithium cells: read docs/station.md first."""

from hil.cycler.runner import Status, run_scheme
from hil.cycler.safety import SafetyError
from hil.cycler.scheme import Scheme, load_scheme
from hil.cycler.station import Station, load_station, open_station

__all__ = [
    "SafetyError",
    "Scheme",
    "Station",
    "Status",
    "load_scheme",
    "load_station",
    "open_station",
    "run_scheme",
]
