// Our own gauge, through the library of `bms export --format c`. The testbed adds that library,
// with the pack's tables, to any estimator that includes its header.
#include <string.h>

#include "cellgauge.h"

static cellgauge gauge;
static cellgauge_memory saved;

// The switches follow the rules of a stand-alone board, in firmware/standalone/switches.py.
enum { HOLD_OFF_MS = 30000, NO_LIMIT_OPENS_MS = 30000 };
enum {
    STOPS_BOTH = CELLGAUGE_OVER_TEMPERATURE | CELLGAUGE_UNDER_TEMPERATURE,
    STOPS_DISCHARGE = STOPS_BOTH | CELLGAUGE_UNDER_VOLTAGE | CELLGAUGE_OVER_DISCHARGE_CURRENT,
    STOPS_CHARGE = STOPS_BOTH | CELLGAUGE_OVER_VOLTAGE | CELLGAUGE_OVER_CHARGE_CURRENT
                   | CELLGAUGE_COLD_CHARGE
};
static int32_t discharge_wait_ms, charge_wait_ms, no_limit_ms;

static void drive(int32_t *is_closed, int32_t *wait_ms, bool may_close, int32_t dt_ms) {
    *wait_ms = *is_closed && !may_close ? HOLD_OFF_MS : *wait_ms > dt_ms ? *wait_ms - dt_ms : 0;
    *is_closed = may_close && !*wait_ms;
}

static void drive_the_switches(const cellgauge_outputs *outputs, int32_t dt_ms) {
    struct estimator_switches *now = &estimator_switches;
    int32_t flags = outputs->flags;
    if (outputs->discharge_limit_ma) {
        no_limit_ms = 0;
    } else if (no_limit_ms < NO_LIMIT_OPENS_MS) {
        no_limit_ms += dt_ms;
    }
    bool rides_through = now->may_discharge && no_limit_ms < NO_LIMIT_OPENS_MS
                         && !(flags & CELLGAUGE_SENSOR_FAULT);
    bool may_discharge = (outputs->discharge_limit_ma || rides_through) && !(flags & STOPS_DISCHARGE);
    bool may_charge = outputs->charge_limit_ma && !(flags & STOPS_CHARGE);
    drive(&now->may_discharge, &discharge_wait_ms, may_discharge, dt_ms);
    drive(&now->may_charge, &charge_wait_ms, may_charge, dt_ms);
}

void estimator_start(const estimator_pack *pack) {
    int32_t soc_mpct = pack->is_soc_saved ? pack->soc_mpct : -1;
    cellgauge_start(&gauge, &cellgauge_pack, soc_mpct, estimator_readings.measured_cells);
    estimator_switches.may_discharge = estimator_switches.may_charge = 0;
    discharge_wait_ms = charge_wait_ms = no_limit_ms = 0;
}

int estimator_step(int dt_ms, int current_ma, int voltage_mv, int temperature_dc) {
    const struct estimator_readings *more = &estimator_readings;
    cellgauge_sample sample = {
        dt_ms, current_ma, voltage_mv, temperature_dc, more->speed_mm_s, more->current_ua, more->cell_mv,
    };
    const cellgauge_outputs *outputs = cellgauge_step(&gauge, &sample);
    memcpy(&estimator_outputs, outputs, sizeof estimator_outputs);  // which has the same fields
    drive_the_switches(outputs, dt_ms);
    return outputs->soc_mpct;
}

size_t estimator_save(uint8_t *memory) {
    cellgauge_save(&gauge, &saved);
    memcpy(memory, saved.ints, sizeof saved.ints);
    return sizeof saved.ints;
}

void estimator_restore(const uint8_t *memory, size_t length) {
    cellgauge_save(&gauge, &saved);  // for the cell's tag, which the protocol has no room for
    memcpy(saved.ints, memory, length < sizeof saved.ints ? length : sizeof saved.ints);
    cellgauge_restore(&gauge, &saved);
}
