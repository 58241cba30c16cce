"""The SOC to show to a person: 100 % when full, 0 % at cut-off, and no jumps between.

    change of display = counted change of SOC * (display left to go) / (SOC left to go)

So it moves only with the charge. A correction of the SOC or of the cut-off changes its pace, and is
absorbed by the end. Only a real change of the SOC moves it otherwise: a jump, as when the pack is
swapped, or a drift too large to be a correction, as from a drain that the sensor cannot see.
"""

from bms_core.arithmetic.fixed import ONE, PERCENT, clamp, div, hot, mul
from bms_core.filter.measurement import Estimate
from bms_core.filter.prediction import SURE_RATE
from bms_core.filter.sampling import Step
from bms_core.learning.full_empty import FullEmpty
from bms_core.outputs.energy import EnergyCurve

FASTEST_PACE = 3 * ONE // 2  # The display's highest pace, over its pace with no error. Tuned.
NARROWEST_SPAN = ONE // 2  # Floor of the SOC from full to cut-off, in that limit. Tuned.
GLIDE_PER_MS = ONE // 500_000  # Pace to 0 or 100 % once empty or full: a point in 5 s. Tuned.
LARGEST_CORRECTION = 7 * PERCENT  # A drift of the SOC beyond this is real, and is shown. Tuned.
JUMP = 20 * PERCENT  # A change of the SOC beyond this is shown whole. Tuned.
JUMP_AT_A_START = 2 * PERCENT  # Replaces JUMP while the filter converges after a start. Tuned.
START_MS = 180_000  # How long the filter is given to converge after a start. Tuned.
JUMP_SHOWN_WITHIN = PERCENT // 4  # A jump is over once the display is this near. Range.
JUMP_TAU_MS = 40_000  # Time constant with which a jump is shown. Tuned.
# Dead band for small currents, over a day of sensor noise. Physical.
TRICKLE_BACKLASH = PERCENT // 8


class Display:
    def __init__(self) -> None:
        self.soc = 0
        self.basis_soc = -1  # The estimated SOC that the display stands for. -1 at first.
        self.trickle_soc = 0  # SOC counted under small currents, and not yet shown.
        self.start_ms = START_MS  # What is left of START_MS.
        self.is_jumping = 0


@hot
def update_display(
    display: Display,
    energy_curve: EnergyCurve,
    estimate: Estimate,
    full_empty: FullEmpty,
    step: Step,
    mean_rate: int,
    is_cut_off: int,
) -> None:
    soc = energy_curve.soc
    soc_to_cutoff = energy_curve.soc_to_cutoff
    soc_to_full = energy_curve.soc_to_full
    if display.basis_soc < 0:
        display.soc = div(soc_to_cutoff, soc_to_cutoff + soc_to_full + 1)
        display.basis_soc = soc
        return
    counted = _counted_change(display, estimate, soc)
    if counted:
        # Regeneration retraces the discharge, so that no ripple can pump the display along.
        soc_to_go = (soc_to_full if mean_rate < 0 else soc_to_cutoff) + abs(counted)
        rate_factor = div(ONE - display.soc if mean_rate < 0 else display.soc, soc_to_go)
        rate_factor = min(
            rate_factor, div(FASTEST_PACE, max(soc_to_cutoff + soc_to_full, NARROWEST_SPAN))
        )
        display.soc = clamp(display.soc + mul(counted, rate_factor), 0, ONE)
        display.basis_soc += counted
        display.basis_soc += mul(soc - display.basis_soc, div(abs(counted), soc_to_go))
    if full_empty.is_full & full_empty.is_tapering:
        display.basis_soc = soc
    _show_real_change(display, step, soc - display.basis_soc, soc_to_cutoff, soc_to_full, counted)
    glide = min(step.dt_ms, 5000) * GLIDE_PER_MS
    if full_empty.is_full and counted >= 0 and display.basis_soc - soc < LARGEST_CORRECTION // 2:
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
    display: Display,
    step: Step,
    unshown_soc: int,
    soc_to_cutoff: int,
    soc_to_full: int,
    counted: int,
) -> None:
    jump = JUMP_AT_A_START if display.start_ms else JUMP
    display.start_ms = max(display.start_ms - step.dt_ms, 0)
    display.is_jumping = (
        1 if abs(unshown_soc) > (JUMP_SHOWN_WITHIN if display.is_jumping else jump) else 0
    )
    real_change = unshown_soc
    if not display.is_jumping:
        real_change = (
            0
            if counted
            else unshown_soc - clamp(unshown_soc, -LARGEST_CORRECTION, LARGEST_CORRECTION)
        )
    if real_change:
        change = mul(real_change, div(step.dt_ms, step.dt_ms + JUMP_TAU_MS))
        share = div(abs(change), (soc_to_full if change > 0 else soc_to_cutoff) + abs(unshown_soc))
        display.soc += mul((ONE if change > 0 else 0) - display.soc, share)
        display.basis_soc += change
