"""What a board that stands alone tells the user's code after each sample."""

from bms_core import Gauge
from firmware.protocol import READINGS
from firmware.standalone.places import (
    COLDEST_DC,
    CURRENT_MA,
    HIGHEST_MV,
    HOTTEST_DC,
    IMPOSSIBLE,
    LOWEST_MV,
    SPEED_MM_S,
    TEMPERATURE_DC,
    VOLTAGE_MV,
)

TYPE_CHECKING = False
if TYPE_CHECKING:
    from firmware.standalone.sensors import Sensors
    from firmware.standalone.troubles import Troubles


class Result:
    """The latest sample. Each of the gauge's outputs is an attribute too.

    There is only one, which each sample renews, so copy what you want to keep.
    """

    def __init__(self, gauge: Gauge, sensors: "Sensors", troubles: "Troubles") -> None:
        self._gauge, self._readings, self._extremes = gauge, sensors.readings, sensors.extremes
        self.troubles = troubles
        self.may_discharge = self.may_charge = False

    def __getattr__(self, name: str) -> int:
        return getattr(self._gauge, name)  # type: ignore[no-any-return]

    @property
    def is_sound(self) -> bool:
        return self._gauge.is_sample_sound()

    @property
    def charged_wh(self) -> int:
        """Unlike `charged_mwh`, it never starts again from 0."""
        return 1000 * self._gauge.lifetime_kwh()[0] + self.charged_mwh // 1000 % 1000

    @property
    def discharged_wh(self) -> int:
        return 1000 * self._gauge.lifetime_kwh()[1] + self.discharged_mwh // 1000 % 1000

    @property
    def current_ma(self) -> int | None:
        return _unless(self._readings[CURRENT_MA], IMPOSSIBLE)

    @property
    def voltage_mv(self) -> int | None:
        return _unless(self._readings[VOLTAGE_MV], 0)

    @property
    def temperature_dc(self) -> int | None:
        return _unless(self._readings[TEMPERATURE_DC], IMPOSSIBLE)

    @property
    def speed_mm_s(self) -> int:
        return self._readings[SPEED_MM_S]

    @property
    def cell_mv(self) -> "list[int]":
        return list(self._readings[READINGS:])

    @property
    def lowest_cell_mv(self) -> int | None:
        return _unless(self._extremes[LOWEST_MV], 0)

    @property
    def highest_cell_mv(self) -> int | None:
        return _unless(self._extremes[HIGHEST_MV], 0)

    @property
    def coldest_dc(self) -> int | None:
        return _unless(self._extremes[COLDEST_DC], IMPOSSIBLE)

    @property
    def hottest_dc(self) -> int | None:
        return _unless(self._extremes[HOTTEST_DC], IMPOSSIBLE)


class LastSound:
    """The readings of the last sample that the gauge could use. All are 0 before the first."""

    def __init__(self, series: int) -> None:
        self._series = series
        self.current_ma = self.voltage_mv = self.temperature_dc = 0
        self.lowest_cell_mv = self.highest_cell_mv = 0  # the mean cell's, unless they are measured

    def take(self, result: Result) -> None:
        if result.is_sound:
            self.current_ma, self.voltage_mv = result.current_ma or 0, result.voltage_mv or 0
            self.temperature_dc = result.temperature_dc or 0
            self.lowest_cell_mv = result.lowest_cell_mv or self.voltage_mv // self._series
            self.highest_cell_mv = result.highest_cell_mv or self.voltage_mv // self._series


def _unless(reading: int, failed: int) -> int | None:
    return None if reading == failed else reading
