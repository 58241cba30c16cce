"""Everything that the gauge remembers. On a board it is one array of integers."""

from bms_core.arithmetic.fixed import ONE
from bms_core.filter.consistency import Consistency
from bms_core.filter.kalman import Kalman
from bms_core.filter.known_soc import MeanVoltage
from bms_core.filter.measurement import Estimate
from bms_core.filter.sampling import Extremes, Reading, Sample, Step
from bms_core.learning.capacity_offset import Learning
from bms_core.learning.count_error import Interval
from bms_core.learning.full_empty import FullEmpty
from bms_core.learning.resistance import Health
from bms_core.learning.startup_calibration import StartupCalibration
from bms_core.model.circuit import Circuit
from bms_core.model.tables import Settings
from bms_core.outputs.consumption import Consumption
from bms_core.outputs.cruise import Cruise
from bms_core.outputs.cutoff import Cutoff
from bms_core.outputs.display import Display
from bms_core.outputs.energy import EnergyCurve
from bms_core.outputs.lifetime import Lifetime
from bms_core.outputs.load import Load
from bms_core.outputs.margin import Margin
from bms_core.outputs.runtime import MeanLoad
from bms_core.protection.cells import Cells
from bms_core.protection.flags import Protection
from bms_core.protection.mismatch import Mismatch
from bms_core.protection.power_limits import Power


class TrustedHealth:
    """The health as it was when the sensors were last known to be good."""

    def __init__(self) -> None:
        self.fade = 0
        self.fade_sigma = 0
        self.resistance = ONE
        self.throughput_soc = 0  # Charge that has flowed since then, with a fault score of 0.


class State:
    def __init__(self, settings: Settings) -> None:
        self.request = 0  # What `enter` is asked to do, or 0 for a step. See entry.py.
        self.argument = 0  # The number that goes with the request.
        self.has_begun = 0
        self.has_history = 0  # A memory gave the whole filter, and not only the SOC.
        self.saved_soc = -1  # An SOC to try at the start, or after the next voltage jump.
        self.saved_sigma = 0
        self.throughput_soc = 0  # Charge that has flowed since saved_soc was set aside.
        self.is_contradicted = 0  # The first voltage did not suit the saved SOC.
        self.reading = Reading()
        self.extremes = Extremes()
        self.settings = settings
        self.sample = Sample()
        self.step = Step()
        self.calibration = StartupCalibration()
        self.estimate = Estimate()
        self.kalman = Kalman()
        self.consistency = Consistency()
        self.circuit = Circuit()
        self.health = Health()
        self.interval = Interval()
        self.mean_voltage = MeanVoltage()
        self.learning = Learning()
        self.trusted = TrustedHealth()
        self.lifetime = Lifetime()
        self.mismatch = Mismatch()
        self.full_empty = FullEmpty()
        self.margin = Margin()
        self.cutoff = Cutoff()
        self.display = Display()
        self.load = Load()
        self.mean_load = MeanLoad()
        self.energy_curve = EnergyCurve()
        self.curve_circuit = Circuit()  # The circuit at the knot that the energy curve is updating.
        self.what_if_load = Load()
        self.what_if_curve = EnergyCurve()
        self.what_if_circuit = Circuit()
        self.consumption = Consumption()
        self.cruise = Cruise()
        self.power = Power()
        self.protection = Protection()
        self.cells = Cells()
