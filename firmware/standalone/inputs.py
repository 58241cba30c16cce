"""Sensors on a board's own pins."""

import math
import time

from machine import ADC, Pin

READS = 4  # averaged, since a board's ADC is noisy
ZERO_C_K = 273.15
BOUNCE_MS = 5


class Analog:
    """A quantity that is linear in a pin's voltage: a divider, or a Hall current sensor."""

    def __init__(
        self, pin: int, full_scale: float, reference_v: float, zero_share: float = 0
    ) -> None:
        self._adc = ADC(Pin(pin))
        if hasattr(ADC, "ATTN_11DB"):  # an ESP32 otherwise ends at 1 V
            self._adc.atten(ADC.ATTN_11DB)
        self._full_scale, self._zero_share = full_scale, zero_share
        self._reference_uv = 1e6 * reference_v

    def read(self) -> float:
        """Raises OSError at the end of the ADC's range, where the true value is not known."""
        share = sum(self._adc.read_u16() for _ in range(READS)) / (READS * 65535)
        if share > 0.998 or share < min(self._zero_share, 0.002):
            raise OSError("beyond the ADC's range")
        if hasattr(
            self._adc, "read_uv"
        ):  # an ESP32's counts are not linear, and this corrects them
            share = sum(self._adc.read_uv() for _ in range(READS)) / (READS * self._reference_uv)
        return (share - self._zero_share) * self._full_scale


class Thermistor:
    """An NTC from the pin to ground, under a resistor to the ADC's reference."""

    def __init__(
        self, pin: int, r25_ohm: float, beta_k: float, series_ohm: float, reference_v: float
    ) -> None:
        self._input = Analog(pin, 1, reference_v)
        self._ratio, self._beta_k = series_ohm / r25_ohm, beta_k

    def read(self) -> float:
        """°C. Raises OSError if it is open or shorted."""
        share = self._input.read()
        if not 0.002 < share < 1:
            raise OSError("shorted or open")
        growth = math.log(self._ratio * share / (1 - share))
        return 1 / (1 / (25 + ZERO_C_K) + growth / self._beta_k) - ZERO_C_K


class Wheel:
    """A reed switch or Hall sensor that pulls a pin low."""

    def __init__(self, pin: int, pulse_m: float) -> None:
        self._pulse_m = pulse_m
        self._pulses = self._counted = 0  # only the interrupt writes the first, so none is lost
        self._last_ms = time.ticks_ms()
        self._pin = Pin(pin, Pin.IN, Pin.PULL_UP)
        self._pin.irq(self._on_pulse, Pin.IRQ_FALLING)

    def _on_pulse(self, _: Pin) -> None:
        now_ms = time.ticks_ms()
        # After days at rest the difference may have wrapped, and be negative.
        if not 0 <= time.ticks_diff(now_ms, self._last_ms) < BOUNCE_MS:
            self._pulses = self._pulses + 1 & 0xFFFF
            self._last_ms = now_ms

    def read(self) -> float:
        """Metres since the last call."""
        new = self._pulses - self._counted & 0xFFFF
        self._counted = self._counted + new & 0xFFFF
        return new * self._pulse_m
