"""What cheap sensors make of the truth."""

from dataclasses import dataclass, replace

import numpy as np

from lookup_tables.logs import Log


@dataclass(frozen=True)
class Sensors:
    """Errors in units of the cell, so that they suit any pack. Each noise is one sigma."""

    offset_c_rate: float = 0.01
    gain_error: float = 0.005
    noise_c_rate: float = 0.005
    noise_v_per_cell: float = 0.002
    noise_c: float = 0.1
    seed: int = 0

    def read(self, truth: Log, capacity_ah: float, series: int = 1) -> Log:
        noise = np.random.default_rng(self.seed).standard_normal((3, len(truth)))
        error_a = (self.offset_c_rate + self.noise_c_rate * noise[0]) * capacity_ah
        cell_v = truth.cell_v
        if cell_v is not None:
            jitter = np.random.default_rng(self.seed + 1).standard_normal(cell_v.shape)
            cell_v = np.round(cell_v + self.noise_v_per_cell * jitter, 3)
        return replace(
            truth,
            cell_v=cell_v,
            current_a=np.round(truth.current_a * (1 + self.gain_error) + error_a, 6),
            voltage_v=np.round(truth.voltage_v + self.noise_v_per_cell * series * noise[1], 3),
            temperature_c=np.round(truth.temperature_c + self.noise_c * noise[2], 1),
        )
