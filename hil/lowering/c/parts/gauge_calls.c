
// =================================================================================================
// The calls in cellgauge.h
// =================================================================================================

typedef char outputs_fit[sizeof(cellgauge_outputs) / 4 == OUTPUT_COUNT ? 1 : -1];

// The core is safe for any reading within 30 bits.
static OUT_OF_LINE int32_t held(int32_t reading) {
    return clamp(reading, 1 - (1 << 30), (1 << 30) - 1);
}

// Tables that are erased, or half written, would have the core divide by zero.
static bool are_sound(const cellgauge_tables *tables) {
    const Settings *settings = (const Settings *)tables->settings;
    const uint16_t *knots = tables->words + CURVE_WORDS;
    int32_t socs = settings->soc_knots, temperatures = settings->temperature_knots;
    if (socs < 2 || socs > MOST_SOC_KNOTS || temperatures < 2 || temperatures > 3000
            || settings->series < 1 || settings->capacity_mah < 1 || settings->fast_tau_ms < 1
            || settings->max_volts <= settings->min_volts || settings->cell_tag < 0) {
        return false;
    }
    for (int32_t knot = 1; knot < socs + temperatures; knot++) {
        if (knot != socs && knots[knot] <= knots[knot - 1]) {
            return false;
        }
    }
    return knots[socs + (2 + MAPS * socs) * temperatures - MAPS] != 0xFFFF;  // the last OCV
}

bool cellgauge_start(cellgauge *gauge, const cellgauge_tables *tables, int32_t soc_mpct,
                     int32_t measured_cells) {
    if (soc_mpct > 100000 || measured_cells < 0 || measured_cells > MOST_CELLS) {
        return false;
    }
    State *state = state_of(gauge);
    memset(gauge, 0, sizeof *gauge);
    if (!tables || !tables->words || !are_sound(tables)) {
        return false;
    }
    gauge->tables = tables;
    set_state_defaults(state);
    state->settings = *(const Settings *)tables->settings;
    state->cells.count = measured_cells;
    begin(state, gauge->outputs.by_place, soc_mpct);
    return true;
}

const cellgauge_outputs *cellgauge_step(cellgauge *gauge, const cellgauge_sample *sample) {
    State *state = state_of(gauge);
    int32_t cell_mv[MOST_CELLS];
    if (!gauge->tables) {
        gauge->outputs.by_name.flags = CELLGAUGE_SENSOR_FAULT;
        return &gauge->outputs.by_name;
    }
    for (int32_t cell = 0; cell < state->cells.count; cell++) {
        cell_mv[cell] = sample->cell_mv ? sample->cell_mv[cell] : 0;
    }
    state->reading.dt_ms = held(sample->dt_ms);
    state->reading.current_ma = held(sample->current_ma);
    state->reading.voltage_mv = held(sample->voltage_mv);
    state->reading.temperature_dc = held(sample->temperature_dc);
    state->reading.speed_mm_s = held(sample->speed_mm_s);
    state->reading.current_ua = held(sample->current_ua);
    take_a_sample(state, gauge->outputs.by_place, gauge->tables->words, cell_mv);
    return &gauge->outputs.by_name;
}

void cellgauge_set_cell_extremes(cellgauge *gauge, int32_t lowest_mv, int32_t highest_mv) {
    Extremes *extremes = &state_of(gauge)->extremes;
    extremes->lowest_mv = lowest_mv;
    extremes->highest_mv = highest_mv;
    extremes->has_voltages = 1;
}

void cellgauge_set_temperature_extremes(cellgauge *gauge, int32_t coldest_dc, int32_t hottest_dc) {
    Extremes *extremes = &state_of(gauge)->extremes;
    extremes->coldest_dc = coldest_dc;
    extremes->hottest_dc = hottest_dc;
    extremes->has_temperatures = 1;
}

bool cellgauge_set_soc(cellgauge *gauge, int32_t soc_mpct) {
    if (!gauge->tables || soc_mpct < 0 || soc_mpct > 100000) {
        return false;
    }
    set_soc(state_of(gauge), gauge->outputs.by_place, soc_mpct);
    return true;
}

void cellgauge_forget(cellgauge *gauge) {
    if (gauge->tables) {
        forget(state_of(gauge), gauge->outputs.by_place);
    }
}

int32_t cellgauge_charged_kwh(cellgauge *gauge) {
    return total_kwh(&state_of(gauge)->lifetime, CHARGED, &state_of(gauge)->settings);
}

int32_t cellgauge_discharged_kwh(cellgauge *gauge) {
    return total_kwh(&state_of(gauge)->lifetime, DISCHARGED, &state_of(gauge)->settings);
}

static int32_t what_if(cellgauge *gauge, int32_t question, int32_t supposed) {
    return gauge->tables ? answer(state_of(gauge), gauge->tables->words, question, supposed) : 0;
}

int32_t cellgauge_expected_charge_mah(cellgauge *gauge, int32_t current_ma) {
    return what_if(gauge, CHARGE_AT_CURRENT, current_ma);
}

int32_t cellgauge_run_time_s(cellgauge *gauge, int32_t power_mw) {
    return what_if(gauge, TIME_AT_POWER, power_mw);
}

int32_t cellgauge_range_at_speed_m(cellgauge *gauge, int32_t speed_mm_s) {
    return what_if(gauge, RANGE_AT_SPEED, speed_mm_s);
}
