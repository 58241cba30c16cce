// What an estimator in C gives the testbed. A single file gets this header by itself.
// Discharge current is positive, and an mpct is 0.001 %.
#ifndef ESTIMATOR_H
#define ESTIMATOR_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

// Every figure is the whole pack's. It lasts until the next start.
typedef struct {
    int32_t capacity_mah, series, min_mv, max_mv;
    int32_t tau_ms, r0_uohm[7], r1_uohm[7];  // a one-pair model, at -20, -10 ... 40 °C
    int32_t ocv_mv[101];                     // at each percent
    int32_t soc_mpct;                        // a saved SOC, or else what the first voltage shows
    int32_t is_soc_saved;
    int32_t max_discharge_ma, max_charge_ma, min_dc, min_charge_dc, max_dc;
} estimator_pack;

// Write these two. A step returns the SOC in mpct.
void estimator_start(const estimator_pack *pack);
int32_t estimator_step(int32_t dt_ms, int32_t current_ma, int32_t voltage_mv, int32_t temperature_dc);

// The rest is optional.

// Further readings, which are set before each step.
extern struct estimator_readings {
    int32_t speed_mm_s, current_ua, measured_cells, cell_mv[24];
} estimator_readings;

// Further outputs. Set those that you have.
extern struct estimator_outputs {
    int32_t soc_mpct, soc_sigma_mpct, display_soc_mpct, flags, energy_mwh, time_to_empty_s,
        time_to_full_s, range_m, range_low_m, range_high_m, discharge_limit_ma, discharge_limit_mw,
        charge_limit_ma, charge_limit_mw, capacity_mpct, resistance_mpct, offset_ma, is_full,
        is_empty, weakest_cell, balancing, cell_soc_mpct[24];
} estimator_outputs;

// For firmware that drives its own switches: 1 while one is closed, and 0 while it is open.
extern struct estimator_switches {
    int32_t may_discharge, may_charge;
} estimator_switches;

// The bits of `flags`.
enum {
    ESTIMATOR_OVER_VOLTAGE = 1,
    ESTIMATOR_UNDER_VOLTAGE = 2,
    ESTIMATOR_OVER_DISCHARGE_CURRENT = 4,
    ESTIMATOR_OVER_CHARGE_CURRENT = 8,
    ESTIMATOR_OVER_TEMPERATURE = 16,
    ESTIMATOR_UNDER_TEMPERATURE = 32,
    ESTIMATOR_COLD_CHARGE = 64,
    ESTIMATOR_SENSOR_FAULT = 128
};

// What to keep over a restart. A save returns how many bytes it wrote. A restore follows a start.
#define ESTIMATOR_MOST_MEMORY_BYTES 416
size_t estimator_save(uint8_t *memory);
void estimator_restore(const uint8_t *memory, size_t length);

#ifdef __cplusplus
}
#endif
#endif
