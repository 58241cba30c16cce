"""The SOC to show to a person: 100 % when full, 0 % at cut-off, and no surprises between.

    change of display = counted change of SOC * display's way to go / SOC's way to go

So it moves only with the charge. A correction of the SOC or of the cut-off changes its pace, and is
absorbed by the end. Only a real change of the SOC moves it otherwise: a jump, as when the pack is
swapped, or a drift too large to be a correction, as from a drain that the sensor cannot see.
"""

from bms_core.ends import Ends
from bms_core.energy import Reserve
from bms_core.estimator import Estimate
from bms_core.fixed import ONE, PERCENT, clamp, div, hot, mul
from bms_core.prediction import SURE_RATE
from bms_core.sampling import Step

FASTEST_PACE = 3 * ONE // 2  # Over that of a display with nothing to catch up. Tuned.
NARROWEST_SPAN = ONE // 2  # Of SOC from full to cut-off, for the purpose of that limit. Tuned.
GLIDE_PER_MS = ONE // 500_000  # To an end that has been reached: a point in 5 s. Tuned.
LARGEST_CORRECTION = 7 * PERCENT  # What the SOC drifts beyond this is real, and is shown. Tuned.
JUMP = 20 * PERCENT  # A change that is shown whole. Tuned.
JUMP_AT_A_START = 2 * PERCENT  # Likewise, while the SOC is being found. Tuned.
START_MS = 180_000  # For which that takes. Tuned.
JUMP_SHOWN_WITHIN = PERCENT // 4  # Range.
JUMP_TAU_MS = 40_000  # Quick enough to trust, and slow enough to look calm. Tuned.
TRICKLE_BACKLASH = PERCENT // 8  # More than a sensor's noise adds up to in a day. Physical.


class Display:
    def __init__(self) -> None:
        self.soc = 0
        self.basis_soc = -1  # the true SOC that it stands for; -1 until it has shown one
        self.trickle_soc = 0  # counted under small currents, and not yet shown
        self.start_ms = START_MS  # left
        self.is_jumping = 0


@hot
def update_display(
    display: Display,
    reserve: Reserve,
    estimate: Estimate,
    ends: Ends,
    step: Step,
    mean_rate: int,
    is_cut_off: int,
) -> None:
    soc = reserve.soc
    spare = reserve.spare
    room = reserve.room
    if display.basis_soc < 0:
        display.soc = div(spare, spare + room + 1)
        display.basis_soc = soc
        return
    counted = _counted_change(display, estimate, soc)
    if counted:
        # Regeneration retraces the discharge, so that no ripple can pump the display along.
        way = (room if mean_rate < 0 else spare) + abs(counted)
        pace = div(ONE - display.soc if mean_rate < 0 else display.soc, way)
        pace = min(pace, div(FASTEST_PACE, max(spare + room, NARROWEST_SPAN)))
        display.soc = clamp(display.soc + mul(counted, pace), 0, ONE)
        display.basis_soc += counted
        display.basis_soc += mul(soc - display.basis_soc, div(abs(counted), way))
    if ends.is_full & ends.is_tapering:
        display.basis_soc = soc
    _show_real_change(display, step, soc - display.basis_soc, spare, room, counted)
    glide = min(step.dt_ms, 5000) * GLIDE_PER_MS
    if ends.is_full and counted >= 0 and display.basis_soc - soc < LARGEST_CORRECTION // 2:
        display.soc += glide
    elif is_cut_off and not counted:
        display.soc -= glide
    display.soc = clamp(display.soc, 0, ONE)
    display.basis_soc = max(display.basis_soc, 0)


@hot
def _counted_change(display: Display, estimate: Estimate, soc: int) -> int:
    """A small current may be noise or an offset, so it counts only as far as the SOC follows it."""
    if abs(estimate.rate) > SURE_RATE:
        return -estimate.used_soc
    trickle = display.trickle_soc - estimate.used_soc
    display.trickle_soc = clamp(trickle, -TRICKLE_BACKLASH, TRICKLE_BACKLASH)
    trickle -= display.trickle_soc
    return clamp(soc - display.basis_soc, min(trickle, 0), max(trickle, 0))


@hot
def _show_real_change(
    display: Display, step: Step, unshown: int, spare: int, room: int, counted: int
) -> None:
    jump = JUMP_AT_A_START if display.start_ms else JUMP
    display.start_ms = max(display.start_ms - step.dt_ms, 0)
    display.is_jumping = (
        1 if abs(unshown) > (JUMP_SHOWN_WITHIN if display.is_jumping else jump) else 0
    )
    real = unshown
    if not display.is_jumping:
        real = 0 if counted else unshown - clamp(unshown, -LARGEST_CORRECTION, LARGEST_CORRECTION)
    if real:
        change = mul(real, div(step.dt_ms, step.dt_ms + JUMP_TAU_MS))
        share = div(abs(change), (room if change > 0 else spare) + abs(unshown))
        display.soc += mul((ONE if change > 0 else 0) - display.soc, share)
        display.basis_soc += change
