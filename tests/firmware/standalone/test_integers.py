"""The sensors that read in integers give what their equations do in floats."""

import math
from fractions import Fraction
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

import tests.support.in_process  # noqa: F401  which stands in for `machine`
from firmware.standalone import adc, drivers
from firmware.standalone.channel import Channel
from firmware.standalone.ina import Scale


@given(
    st.floats(1e-8, 2e4),
    st.sampled_from([-1, 1]),
    st.integers(-(2**19), 2**20 - 1),
    st.integers(0, 1023),
)
def test_a_count_is_scaled_to_within_a_few_millionths(size, sign, count, part):
    Scale(sign * size).put(channel := Channel(True), count, part)
    exact = Fraction(sign * size) * (count + Fraction(part, 1024))
    assert 0 <= channel.thousandths <= 999
    error = abs(channel.value + Fraction(channel.thousandths, 1000) - exact)
    assert error <= 2e-6 * abs(exact) + 0.002 + size / 100 + (size > 256)


@pytest.mark.parametrize("has_microvolts", [False, True])
@pytest.mark.parametrize(("r25_ohm", "beta_k"), [(10_000, 3950), (10_000, 3380), (47_000, 4250)])
def test_a_thermistor_is_within_a_tenth_of_its_equation(
    monkeypatch, r25_ohm, beta_k, has_microvolts
):
    pin = SimpleNamespace(read_u16=lambda: round(65_535 * share))
    if has_microvolts:
        pin.read_uv = lambda: round(3.3e6 * share)
    monkeypatch.setattr(adc, "ADC", lambda _: pin)
    monkeypatch.setattr(adc, "Pin", int)
    ntc = {"pin": 26, "r25_ohm": r25_ohm, "beta_k": beta_k, "series_ohm": 10_000}
    config = {"ntc": ntc, "adc_reference_v": 3.3, "taps": []}
    thermistor = drivers.sources_of(config, None, {"current": 0, "voltage": 0})["temperature"]
    for temperature_dc in [*range(-350, 1250, 7), 1000, -300, 250]:
        r_ohm = r25_ohm * math.exp(beta_k * (1 / (273.15 + temperature_dc / 10) - 1 / 298.15))
        share = r_ohm / (r_ohm + 10_000)
        assert abs(thermistor.read() - temperature_dc) <= 1
    for share in (0.001, 0.999):  # noqa: B007
        with pytest.raises(OSError, match="open"):
            thermistor.read()
