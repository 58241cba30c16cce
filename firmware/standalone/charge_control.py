"""The voltage and the current that a charger is asked for. docs/inverter.md has the stages."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from firmware.standalone.result import LastSound, Result

BULK, ABSORPTION, FLOAT = "bulk", "absorption", "float"
CEILING_MARGIN_MV = 20  # The ceiling is this far under the cell's limit, as a charger obeys late.
ABSORBS_WITHIN_MV = 25  # Absorption begins when the highest cell is this near the ceiling.
TAPER_MV = 150  # The current falls to a trickle over this much below the ceiling.
TRICKLE_MA = 100  # the least that a frame can hold, so that the charger stays enabled
FLOAT_SPREAD_MV = 50  # The highest cell may stay this far over the float voltage.
DISOBEYED_MV = 5  # A cell this far over the ceiling lowers the charge voltage too.
VOLTAGE_RECOVERS_MS = 4000  # Time constant with which a lowered charge voltage recovers.
RISES_IN_MS = 32_000  # The current's ramp from 0 to the limit, so a slow charger does not hunt.
FLOATS_FOR_MS = 7 * 86_400_000  # After this, a full charge balances the cells and finds 100 %.
HOLD_STEP_MV = 100  # the resolution of the frames
HOLD_HOURS = 200  # a pack that may not be charged is held within C/200 of rest
HOLD_RISES_AFTER_MS = 60_000


class ChargeControl:
    def __init__(self, settings: "dict[str, Any]", pack: "dict[str, Any]") -> None:
        series = pack["series"]
        self._ceiling_mv = min(
            round(1000 * pack["full_cell_v"]), round(1000 * pack["max_cell_v"]) - CEILING_MARGIN_MV
        )
        self._float_mv = series * min(round(1000 * settings["float_cell_v"]), self._ceiling_mv)
        self._floating_top_mv = min(self._float_mv // series + FLOAT_SPREAD_MV, self._ceiling_mv)
        self._full_mv = series * self._ceiling_mv
        self._floor_mv = round(1000 * series * pack["min_cell_v"])
        self._most_ma = round(1000 * pack["max_charge_a"])
        self._capacity_mah = round(1000 * pack["capacity_ah"])
        self._absorption_ms, self._rebulk_mpct = settings["absorption_ms"], settings["rebulk_mpct"]
        self.stage, self._stage_ms = BULK, 0
        self._is_held, self._held_ms = False, 0
        self.voltage_mv, self.current_ma = self._full_mv, self._most_ma

    def update(self, dt_ms: int, result: "Result", sound: "LastSound") -> None:
        self._follow_the_stages(dt_ms, result, sound.highest_cell_mv)
        if result.may_charge:
            self._charge(dt_ms, result.charge_limit_ma, sound)
        else:
            self._hold(dt_ms, sound)

    def _follow_the_stages(self, dt_ms: int, result: "Result", highest_mv: int) -> None:
        stage, is_at_top = self.stage, highest_mv >= self._ceiling_mv - ABSORBS_WITHIN_MV
        is_used = result.display_soc_mpct < self._rebulk_mpct
        if stage == BULK:
            stage = ABSORPTION if is_at_top else BULK
        elif stage == FLOAT:
            self._stage_ms += dt_ms
            # A gauge that is still catching up with a full cell must not start another charge.
            if (is_used and not is_at_top) or self._stage_ms >= FLOATS_FOR_MS:
                stage = BULK
        elif is_at_top:  # so time under a cloud does not count
            self._stage_ms += dt_ms
            if (result.is_full and not result.balancing) or self._stage_ms >= self._absorption_ms:
                stage = FLOAT
        elif is_used:
            stage = BULK
        if stage != self.stage:
            self.stage, self._stage_ms = stage, 0

    def _charge(self, dt_ms: int, limit_ma: int, sound: "LastSound") -> None:
        """The current holds the highest cell back. If a charger ignores that, the voltage does."""
        is_floating = self.stage == FLOAT
        top_mv = self._floating_top_mv if is_floating else self._ceiling_mv
        tapered_ma = self._most_ma * (top_mv - sound.highest_cell_mv) // TAPER_MV
        risen_ma = self.current_ma + self._most_ma * dt_ms // RISES_IN_MS
        self.current_ma = min(limit_ma, max(tapered_ma, TRICKLE_MA), risen_ma)
        excess_mv = sound.highest_cell_mv - self._ceiling_mv - DISOBEYED_MV
        if excess_mv > 0:
            voltage_mv = min(self.voltage_mv, sound.voltage_mv) - excess_mv
        elif excess_mv > -TAPER_MV and not self._is_held:
            voltage_mv = self.voltage_mv - excess_mv * dt_ms // VOLTAGE_RECOVERS_MS
        else:
            voltage_mv = self._full_mv
        target_mv = self._float_mv if is_floating else self._full_mv
        self.voltage_mv, self._is_held = max(min(voltage_mv, target_mv), self._floor_mv), False

    def _hold(self, dt_ms: int, sound: "LastSound") -> None:
        """Some chargers go on at a limit of 0 A, so ask for the voltage at which none flows in.

        That still lets a solar charger carry the load.
        """
        resting_ma, voltage_mv = self._capacity_mah // HOLD_HOURS, self.voltage_mv
        self._held_ms += dt_ms
        if not self._is_held:
            voltage_mv, self._held_ms = sound.voltage_mv - HOLD_STEP_MV, 0
        elif sound.current_ma < -resting_ma:
            voltage_mv, self._held_ms = min(voltage_mv, sound.voltage_mv) - HOLD_STEP_MV, 0
        elif self._held_ms >= HOLD_RISES_AFTER_MS:
            self._held_ms = 0
            voltage_mv += HOLD_STEP_MV if sound.current_ma > resting_ma else 0
        highest_mv = min(sound.voltage_mv + HOLD_STEP_MV, self._float_mv)
        self.voltage_mv = max(min(voltage_mv, highest_mv), self._floor_mv)
        self._is_held, self.current_ma = True, 0
