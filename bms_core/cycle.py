"""One step of the whole gauge, in order."""

from bms_core.cells import Cells, balance, follow_cells
from bms_core.display import Display, show
from bms_core.ends import Ends, watch_bottom, watch_top
from bms_core.energy import Load, Reserve, energy_at, sweep, watch_load
from bms_core.estimator import (
    FADE,
    SOC,
    Estimate,
    compare,
    confine,
    judge,
    predict,
    take_voltage,
)
from bms_core.fixed import ONE, TYPE_CHECKING, clamp, div, hot, mul
from bms_core.health import Health, learn_resistance
from bms_core.kalman import Belief
from bms_core.model import Point
from bms_core.outputs import (
    CHARGE_LIMIT_MA,
    CHARGE_LIMIT_MW,
    DISCHARGE_LIMIT_MA,
    DISCHARGE_LIMIT_MW,
    FLAGS,
    report_cells,
    report_charge,
    report_energy,
    report_health,
    report_power,
    report_times,
)
from bms_core.power import Power, limit_power
from bms_core.protection import (
    COLD_CHARGE,
    OUTLIER,
    OVER_TEMPERATURE,
    OVER_VOLTAGE,
    SENSOR_FAULT,
    UNDER_TEMPERATURE,
    UNDER_VOLTAGE,
    Protection,
)
from bms_core.sampling import Sample, Step, reject_spike, set_length
from bms_core.tables import Settings
from bms_core.travel import Travel, learn_consumption

if TYPE_CHECKING:
    from bms_core.tables import Ints, Words

NO_DISCHARGE = UNDER_VOLTAGE | OVER_TEMPERATURE | UNDER_TEMPERATURE
NO_CHARGE = OVER_VOLTAGE | OVER_TEMPERATURE | UNDER_TEMPERATURE | COLD_CHARGE
NO_BALANCING = UNDER_VOLTAGE | OVER_TEMPERATURE | SENSOR_FAULT
LONGEST_STALE_MS = 5000


@hot
def filter_step(
    e: Estimate,
    b: Belief,
    h: Health,
    at: Point,
    step: Step,
    t: Settings,
    words: "Words",
    dt_ms: int,
) -> None:
    if dt_ms != step.dt_ms:
        set_length(step, t, dt_ms)
    reject_spike(step, at)
    predict(e, b, at, step, t, words)
    e.is_outlier = 0
    if step.has_volts:
        compare(e, b, at, t, words, step.volts)
        judge(e, b, dt_ms)
    if step.has_volts and not e.is_outlier:
        take_voltage(e, b, step.eighth_dilution)
        learn_resistance(h, e, b.mean[SOC])
    else:
        h.has_last = 0
    confine(e, b)


@hot
def cells_step(
    out: "Ints",
    c: Cells,
    e: Estimate,
    b: Belief,
    at: Point,
    step: Step,
    t: Settings,
    words: "Words",
    cell_mv: "Ints",
) -> None:
    if c.has_volts:
        follow_cells(c, e, b, at, t, words, cell_mv, step.dt_ms)
    balance(c, b, step, t, 0 if out[FLAGS] & NO_BALANCING else 1)
    report_cells(out, c, b)


@hot
def charge_step(
    out: "Ints",
    e: Estimate,
    b: Belief,
    c: Cells,
    n: Ends,
    d: Display,
    r: Reserve,
    s: Sample,
    step: Step,
    t: Settings,
) -> None:
    """The weakest cell empties the pack, and the strongest fills it."""
    if not e.is_outlier:
        watch_top(n, e, b, s, t, step.dt_ms)
        watch_bottom(n, e, b, s, t, step.dt_ms, b.mean[SOC] + c.lowest_lead - r.cutoff_soc)
    r.soc = clamp(b.mean[SOC] + c.lowest_lead, 0, ONE)
    r.spare = 0 if n.is_empty else max(r.soc - r.cutoff_soc, 0)
    r.room = 0 if n.is_full else clamp(ONE - b.mean[SOC] - c.highest_lead, 0, ONE)
    show(d, e, n, step, r.spare, r.room)
    report_charge(out, e, d, n, r.soc)


@hot
def outlook_step(
    out: "Ints",
    e: Estimate,
    b: Belief,
    load: Load,
    r: Reserve,
    v: Travel,
    ahead: Point,
    step: Step,
    t: Settings,
    words: "Words",
) -> None:
    watch_load(load, e, step)
    sweep(r, load, ahead, t, words, step.temperature_mc, e.resistance)
    learn_consumption(v, e, step)
    capacity = div(ONE, ONE + b.mean[FADE])
    energy = 0
    if r.spare:
        energy = mul(energy_at(r, words, r.soc), capacity)
    report_health(out, e, b, t, capacity)
    report_energy(out, v, t, energy, e.soc_sigma)
    report_times(out, t, mul(r.spare, capacity), mul(r.room, capacity), load.recent)


@hot
def power_step(
    out: "Ints", p: Power, e: Estimate, b: Belief, at: Point, s: Sample, step: Step, t: Settings
) -> None:
    """The limits outlast one bad sample, but not a sensor that stays broken."""
    if step.has_volts and not s.is_faulty and not e.is_outlier:
        limit_power(p, e, b, at, s, step, t)
        p.stale_ms = 0
    elif p.stale_ms < LONGEST_STALE_MS:
        p.stale_ms += step.dt_ms
    else:
        p.discharge_rate = 0
        p.charge_rate = 0
    report_power(out, p, t)


@hot
def flag_step(out: "Ints", guard: Protection, e: Estimate, step: Step) -> None:
    out[FLAGS] = guard.flags | (OUTLIER if e.is_outlier | step.is_spike else 0)
    if guard.flags & NO_DISCHARGE:
        out[DISCHARGE_LIMIT_MA] = 0
        out[DISCHARGE_LIMIT_MW] = 0
    if guard.flags & NO_CHARGE:
        out[CHARGE_LIMIT_MA] = 0
        out[CHARGE_LIMIT_MW] = 0
