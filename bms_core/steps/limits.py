"""The flags and the power limits, as the outputs give them after each sample."""

from bms_core.arithmetic.fixed import TYPE_CHECKING, hot
from bms_core.outputs.report import (
    CHARGE_LIMIT_MA,
    CHARGE_LIMIT_MW,
    DISCHARGE_LIMIT_MA,
    DISCHARGE_LIMIT_MW,
    FLAGS,
    report_power,
)
from bms_core.protection.flags import NO_CHARGE, NO_DISCHARGE, OUTLIER
from bms_core.protection.mismatch import MISMATCH
from bms_core.protection.power_limits import age_limits, limit_power
from bms_core.state import State

if TYPE_CHECKING:
    from bms_core.model.tables import Ints


@hot
def update_power_limits(state: State, out: "Ints", dt_ms: int) -> None:
    """They are worked out at the first sound sample after each step of the filter."""
    power = state.power
    if age_limits(power, state.sample.is_faulty, dt_ms):
        report_power(out, power, state.settings)
    elif power.is_due and not state.sample.is_faulty:
        limit_power(
            power,
            state.estimate,
            state.kalman,
            state.circuit,
            state.sample,
            state.step,
            state.settings,
        )
        report_power(out, power, state.settings)


@hot
def report_flags(state: State, out: "Ints") -> None:
    flags = state.protection.flags
    flags |= MISMATCH * state.mismatch.is_raised
    out[FLAGS] = flags | (OUTLIER if state.consistency.is_outlier | state.step.spike else 0)
    if flags & NO_DISCHARGE:
        out[DISCHARGE_LIMIT_MA] = 0
        out[DISCHARGE_LIMIT_MW] = 0
    if flags & NO_CHARGE:
        out[CHARGE_LIMIT_MA] = 0
        out[CHARGE_LIMIT_MW] = 0
