"""Whether a reading can be true, and what it is in one cell's units.

One that cannot is a sensor fault. The last good temperature stands in for it, and so does the last
good current, for 2 s. A bad voltage skips the filter's update.
"""

from bms_core.arithmetic.fixed import LARGEST, ONE, clamp, hot, mul, shifted
from bms_core.filter.sampling import (
    FASTEST_MM_S,
    LONGEST_MEAN_MS,
    LONGEST_STEP_MS,
    Extremes,
    Reading,
    Sample,
    rate_of,
)
from bms_core.model.tables import Settings

COLDEST_DC = -600  # Below this temperature, a thermistor is open. Physical.
HOTTEST_DC = 1250  # Above this temperature, a thermistor is shorted. Physical.
LARGEST_TEMPERATURE_STEP_MC = 15_000  # The largest credible step between two readings. Physical.


@hot
def is_possible(settings: Settings, volts: int) -> int:
    return 1 if volts > (settings.min_volts >> 1) and volts < settings.max_volts + ONE else 0


@hot
def validate_reading(sample: Sample, settings: Settings, raw: Reading, dt_ms: int) -> None:
    sample.is_faulty = 0
    sample.is_off_the_scale = 1 if (raw.current_ma >> 7) >= settings.capacity_mah else 0
    sample.speed_mm_s = abs(clamp(raw.speed_mm_s, -FASTEST_MM_S, FASTEST_MM_S))
    if (abs(raw.current_ma) >> 7) < settings.capacity_mah and abs(raw.current_ua) < 1000:
        current = shifted(raw.current_ma, settings.current_shift - 2)
        if raw.current_ua:
            current += shifted(raw.current_ua, settings.current_shift - 2) // 1000
        sample.quarter_rate = clamp(mul(current, settings.rate_per_ma), -LARGEST, LARGEST)
        sample.rate_age_ms = 0
    else:
        sample.is_faulty = 1
        sample.rate_age_ms = min(sample.rate_age_ms + dt_ms, LONGEST_STEP_MS)
        if sample.rate_age_ms > LONGEST_MEAN_MS:
            sample.quarter_rate = 0
    sample.rate = rate_of(sample.quarter_rate)
    raw.current_ua = 0

    volts = mul(
        clamp(raw.voltage_mv, 0, 8000 * settings.series) << settings.voltage_shift,
        settings.volts_per_mv,
    )
    sample.raw_volts = volts
    sample.has_volts = is_possible(settings, volts)
    sample.has_cell_volts = sample.has_volts
    if sample.has_volts:
        sample.volts = volts
        sample.lowest_volts = volts
        sample.highest_volts = volts
    else:
        sample.is_faulty = 1

    # No cell warms by more than a degree a second, which is one m°C each ms.
    age_ms = min(sample.temperature_age_ms + dt_ms, LONGEST_STEP_MS)
    dc = clamp(raw.temperature_dc, COLDEST_DC, HOTTEST_DC)
    if (
        dc == raw.temperature_dc
        and abs(100 * dc - sample.temperature_mc) < LARGEST_TEMPERATURE_STEP_MC + age_ms
    ):
        sample.temperature_mc = 100 * dc
        sample.temperature_age_ms = 0
    else:
        sample.temperature_age_ms = age_ms
        sample.is_faulty = 1


@hot
def validate_temperature_extremes(sample: Sample, extremes: Extremes) -> None:
    coldest_dc = extremes.coldest_dc
    hottest_dc = extremes.hottest_dc
    if not extremes.has_temperatures:
        sample.coldest_mc = sample.temperature_mc
        sample.hottest_mc = sample.temperature_mc
    elif coldest_dc < COLDEST_DC or hottest_dc > HOTTEST_DC or coldest_dc > hottest_dc:
        sample.is_faulty = 1
    else:
        sample.coldest_mc = 100 * coldest_dc
        sample.hottest_mc = 100 * hottest_dc
