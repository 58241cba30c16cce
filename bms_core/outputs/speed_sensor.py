"""Detecting a speed sensor that has stuck or failed, from the load beside it.

The symptoms are a jump in speed, a load that changes while the speed does not, and a driving load
at a standstill. Each raises a fault score, and each ordinary change of speed takes an eighth off.
"""

from bms_core.arithmetic.fixed import ONE, hot, product
from bms_core.filter.sampling import Step

FAULT_THRESHOLD = ONE // 64  # The score of a faulty sensor. At a standstill, the score is charge.
# Small, as cruise control holds a speed through some changes of load.
SYMPTOM_SCORE = FAULT_THRESHOLD // 16
LEAST_LOAD_STEP = ONE // 40  # With an eighth of the load, the smallest change that is not noise.
HARDEST_MM_S_PER_MS = 15  # 1.5 g


class SpeedSensor:
    def __init__(self) -> None:
        self.is_faulty = 0
        self.fault_score = 0
        self.last_speed_mm_s = 0
        self.last_rate = 0


@hot
def check_speed_sensor(sensor: SpeedSensor, step: Step, standing_power: int) -> None:
    speed_change = abs(step.speed_mm_s - sensor.last_speed_mm_s)
    load_step = abs((step.rate >> 1) - (sensor.last_rate >> 1))
    if speed_change > HARDEST_MM_S_PER_MS * min(step.dt_ms, 60_000):
        sensor.fault_score += 4 * SYMPTOM_SCORE
    elif speed_change:
        sensor.fault_score -= sensor.fault_score >> 3
    elif not step.speed_mm_s:
        # At over 3 V, half the standing power is half as much again as the standing rate.
        sensor.fault_score += (
            product(step.hours, max((step.rate >> 1) - (standing_power >> 2), 0)) << 1
        )
    elif load_step > (LEAST_LOAD_STEP >> 1) + (abs(step.rate) >> 4):
        sensor.fault_score += SYMPTOM_SCORE
    sensor.fault_score = min(sensor.fault_score, 2 * FAULT_THRESHOLD)
    sensor.is_faulty = 1 if sensor.fault_score >= FAULT_THRESHOLD else 0
    sensor.last_speed_mm_s = step.speed_mm_s
    sensor.last_rate = step.rate
