"""The benchmark's float baseline: a step's model and Kalman algebra, with none of its other work.

It runs on the board, in one file with the two modules that it imports.
"""

from hil.reference.floats.belief import Belief
from hil.reference.floats.maps import Model, Tables


class FloatFilter:
    def __init__(self, tables: Tables) -> None:
        self._settings, self._model, self._belief = tables.settings, Model(tables), Belief()
        for state in range(len(self._belief.mean)):
            self._belief.assume(state, 0 if state else 0.5, 0.25)

    def step(self, dt_ms: int, current_ma: int, voltage_mv: int, dc: int, _: int) -> None:
        at, belief = self._model, self._belief
        rate = current_ma / self._settings["capacity_mah"]
        soc = belief.mean[0] = belief.mean[0] - rate * dt_ms / 3.6e6
        at.set_temperature(dc / 10)
        at.look_up(soc, 0, 1)
        slope = (at.open_circuit(soc + 0.04) - at.open_circuit(soc - 0.04)) / 0.08
        drop = at.instant_drop(rate) + at.lasting_drop(at.r_middle + at.r_slow, rate)
        belief.disturb(7, 0.999, 1e-4)
        sensitivity = {0: slope, 3: at.ocv_sigma, 4: 0.02, 5: at.ocv_sigma, 6: -drop, 7: -1.0}
        belief.correct(sensitivity, voltage_mv / 1000 + drop - at.ocv, 0.2, range(1, 4))
