"""Everything that the gauge remembers. On a board it is one array of integers."""

from bms_core.cells import Cells
from bms_core.consistency import Consistency
from bms_core.counting import Interval
from bms_core.cruise import Cruise
from bms_core.cutoff import Cutoff
from bms_core.display import Display
from bms_core.ends import Ends
from bms_core.energy import Reserve
from bms_core.estimator import Estimate
from bms_core.fixed import ONE
from bms_core.health import Health
from bms_core.kalman import Kalman
from bms_core.known_soc import MeanVoltage
from bms_core.learning import Learning
from bms_core.lifetime import Lifetime
from bms_core.load import Load
from bms_core.margin import Margin
from bms_core.mismatch import Mismatch
from bms_core.model import Circuit
from bms_core.power import Power
from bms_core.protection import Protection
from bms_core.runtime import MeanLoad
from bms_core.sampling import Extremes, Reading, Sample, Step
from bms_core.settling import Settling
from bms_core.tables import Settings
from bms_core.travel import Travel


class TrustedHealth:
    """The health as it was when the sensors were last seen to be sound."""

    def __init__(self) -> None:
        self.fade = 0
        self.fade_sigma = 0
        self.resistance = ONE
        self.flowed_soc = 0  # since then, with no suspicion of a mismatch


class State:
    def __init__(self, settings: Settings) -> None:
        self.question = 0  # what `enter` is asked, if not to take a step; see entry.py
        self.supposed = 0  # the number that goes with that question
        self.has_begun = 0
        self.has_history = 0  # a memory gave the whole filter, and not only the SOC
        self.saved_soc = -1  # one to try at the start, or after the next jump of the voltage
        self.saved_sigma = 0
        self.flowed = 0  # the SOC that has moved since that one was set aside
        self.is_contradicted = 0  # the first voltage did not suit the saved SOC
        self.reading = Reading()
        self.extremes = Extremes()
        self.settings = settings
        self.sample = Sample()
        self.step = Step()
        self.settling = Settling()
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
        self.ends = Ends()
        self.margin = Margin()
        self.cutoff = Cutoff()
        self.display = Display()
        self.load = Load()
        self.mean_load = MeanLoad()
        self.reserve = Reserve()
        self.circuit_ahead = Circuit()  # where the reserve's sweep is looking
        self.supposed_load = Load()
        self.supposed_reserve = Reserve()
        self.supposed_circuit = Circuit()
        self.travel = Travel()
        self.cruise = Cruise()
        self.power = Power()
        self.protection = Protection()
        self.cells = Cells()
