// A plain BMS: a charge counter, and a trip for each limit that drives its own two switches.
// It passes `bms campaign protection`, and is a file to start your own from.

// A trip that sets in after one delay, and clears after another.
typedef struct {
    int is_on;
    int32_t waited_ms;
} trip;

enum { SET_MS = 1000, CLEAR_MS = 2000, RETRY_MS = 30000, BAD_SENSOR_MS = 2000 };
enum { MARGIN_MV = 30, HYSTERESIS_MV = 100, HYSTERESIS_DC = 30, SHORT_CIRCUIT_TIMES = 4 };

static estimator_pack pack;
static trip high, low, overload, overcharge, hot, frozen, cold, bad_sensor;
static int64_t left_ma_ms;

static int follow(trip *it, int sets, int clears, int32_t set_ms, int32_t clear_ms, int32_t dt_ms) {
    it->waited_ms = (it->is_on ? clears : sets) ? it->waited_ms + dt_ms : 0;
    if (it->waited_ms >= (it->is_on ? clear_ms : set_ms)) {
        *it = (trip){!it->is_on, 0};
    }
    return it->is_on;
}

// `beyond` is how far the reading is past its limit.
static int guard(trip *it, int32_t beyond, int32_t hysteresis, int32_t dt_ms) {
    return follow(it, beyond > 0, beyond < -hysteresis, SET_MS, CLEAR_MS, dt_ms);
}

void estimator_start(const estimator_pack *given) {
    pack = *given;
    high = low = overload = overcharge = hot = frozen = cold = bad_sensor = (trip){0, 0};
    left_ma_ms = (int64_t)pack.soc_mpct * 36 * pack.capacity_mah;
}

int estimator_step(int dt_ms, int current_ma, int voltage_mv, int temperature_dc) {
    int32_t cells = estimator_readings.measured_cells;
    int32_t lowest_mv = voltage_mv / pack.series, highest_mv = lowest_mv;
    for (int32_t cell = 0; cell < cells; cell++) {
        int32_t mv = estimator_readings.cell_mv[cell];
        lowest_mv = mv < lowest_mv ? mv : lowest_mv;
        highest_mv = mv > highest_mv ? mv : highest_mv;
    }
    int32_t over_mv = highest_mv - pack.max_mv / pack.series - MARGIN_MV;
    int32_t under_mv = pack.min_mv / pack.series - MARGIN_MV - lowest_mv;
    int is_unreal = lowest_mv < 500 || highest_mv > 5500 || temperature_dc < -600;
    int is_overload = current_ma > pack.max_discharge_ma + pack.max_discharge_ma / 20;
    int is_overcharge = -current_ma > pack.max_charge_ma + pack.max_charge_ma / 20;
    if (current_ma > SHORT_CIRCUIT_TIMES * pack.max_discharge_ma) {
        overload = (trip){1, 0};
    }

    int32_t flags = 0;
    flags |= ESTIMATOR_OVER_VOLTAGE * guard(&high, over_mv, HYSTERESIS_MV, dt_ms);
    // A flat cell springs back once its load is off, so this one waits longer to clear.
    flags |= ESTIMATOR_UNDER_VOLTAGE * follow(&low, under_mv > 0, under_mv < -HYSTERESIS_MV, SET_MS, RETRY_MS, dt_ms);
    flags |= ESTIMATOR_OVER_TEMPERATURE * guard(&hot, temperature_dc - pack.max_dc, HYSTERESIS_DC, dt_ms);
    flags |= ESTIMATOR_UNDER_TEMPERATURE * guard(&frozen, pack.min_dc - temperature_dc, HYSTERESIS_DC, dt_ms);
    flags |= ESTIMATOR_OVER_DISCHARGE_CURRENT * follow(&overload, is_overload, !is_overload, SET_MS, RETRY_MS, dt_ms);
    flags |= ESTIMATOR_OVER_CHARGE_CURRENT * follow(&overcharge, is_overcharge, !is_overcharge, SET_MS, RETRY_MS, dt_ms);
    flags |= ESTIMATOR_SENSOR_FAULT * follow(&bad_sensor, is_unreal, !is_unreal, BAD_SENSOR_MS, CLEAR_MS, dt_ms);
    int is_cold = guard(&cold, pack.min_charge_dc - temperature_dc, HYSTERESIS_DC, dt_ms);
    int stops_both = hot.is_on || frozen.is_on || bad_sensor.is_on;
    estimator_outputs.flags = flags;
    estimator_switches.may_discharge = !(stops_both || low.is_on || overload.is_on);
    estimator_switches.may_charge = !(stops_both || high.is_on || overcharge.is_on || is_cold);

    left_ma_ms -= (int64_t)current_ma * dt_ms;
    return left_ma_ms / (36 * (int64_t)pack.capacity_mah);
}
