// cellgauge: a battery's state of charge, energy and range, in integers.
//
// It uses no heap, no floats and no globals. Discharge current is positive, a name ends in its
// unit, and an mpct is 0.001 %. It is not a safety device.
#ifndef CELLGAUGE_H
#define CELLGAUGE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#undef cellgauge_tables  // which the header of `bms tables` may have made a name for its image

#ifdef __cplusplus
extern "C" {
#endif

#define CELLGAUGE_MOST_CELLS 24
#define CELLGAUGE_MOST_SOC_KNOTS 32  // in the tables; each takes 8 bytes of state
#define CELLGAUGE_NEVER_S 3596400    // a time to empty or full that the current is not heading for

// The bits of `flags`.
#define CELLGAUGE_OVER_VOLTAGE 1
#define CELLGAUGE_UNDER_VOLTAGE 2
#define CELLGAUGE_OVER_DISCHARGE_CURRENT 4
#define CELLGAUGE_OVER_CHARGE_CURRENT 8
#define CELLGAUGE_OVER_TEMPERATURE 16
#define CELLGAUGE_UNDER_TEMPERATURE 32
#define CELLGAUGE_COLD_CHARGE 64
#define CELLGAUGE_SENSOR_FAULT 128  // a reading cannot be true, and was not used
#define CELLGAUGE_OUTLIER 256       // this voltage or current was set aside
#define CELLGAUGE_MISMATCH 512      // the readings cannot belong to the pack in the tables

typedef struct {
    int32_t dt_ms;           // since the last sample
    int32_t current_ma;      // the mean over that time
    int32_t voltage_mv;      // of the pack
    int32_t temperature_dc;  // in tenths of a degree Celsius
    int32_t speed_mm_s;      // for the range, or 0
    int32_t current_ua;      // up to 999 more, for very small cells
    const int32_t *cell_mv;  // one for each measured cell, or NULL if there are none
} cellgauge_sample;

typedef struct {
    int32_t soc_mpct;          // of the weakest cell
    int32_t soc_sigma_mpct;    // one sigma of its error
    int32_t display_soc_mpct;  // for people: 0 at cut-off, and 100 % where the charger stops
    int32_t flags;
    int32_t energy_mwh;  // left before cut-off, under the load so far
    int32_t time_to_empty_s, time_to_full_s;
    int32_t range_m, range_low_m, range_high_m;      // the bounds hold nine times in ten
    int32_t discharge_limit_ma, discharge_limit_mw;  // for the next 10 s
    int32_t charge_limit_ma, charge_limit_mw;
    int32_t capacity_mpct, resistance_mpct;  // as learned, against the tables
    int32_t offset_ma;                       // of the current sensor
    int32_t is_full, is_empty;
    int32_t weakest_cell;  // from 1
    int32_t balancing;     // a bit for each cell to bleed
    int32_t cell_soc_mpct[CELLGAUGE_MOST_CELLS];
    int32_t capacity_sigma_mpct;
    int32_t charged_mwh, discharged_mwh;  // in its life; each starts again from 0 at 1,000,000,000
    int32_t cycles_milli;                 // thousandths of the rated capacity that it has given
} cellgauge_outputs;

// A cell's model and a pack's layout, from `bms export`.
typedef struct {
    int32_t settings[51];
    const uint16_t *words;
} cellgauge_tables;

extern const cellgauge_tables cellgauge_pack;  // in cellgauge_tables.c, unless --name gave another

// Fills `tables` in from a tables.bin, which must be at an even address and stay there. Returns
// false unless it is whole and of version 2 or later. It is in cellgauge_load.c.
bool cellgauge_load(cellgauge_tables *tables, const void *image, size_t length);

// What to keep over a restart. Store it with a checksum of your own.
typedef struct {
    int32_t cell_tag;
    int32_t ints[104];
} cellgauge_memory;

// One for each pack. Its fields are private.
typedef struct {
    const cellgauge_tables *tables;
    union {
        cellgauge_outputs by_name;
        int32_t by_place[25 + CELLGAUGE_MOST_CELLS];
    } outputs;
    int32_t state[602 + 2 * CELLGAUGE_MOST_SOC_KNOTS];
} cellgauge;

// Call this first. `soc_mpct` is a known SOC, or -1. Returns false if an argument is out of range,
// or if the tables are erased or damaged. In that last case, each step gives only SENSOR_FAULT.
bool cellgauge_start(cellgauge *gauge, const cellgauge_tables *tables, int32_t soc_mpct,
                     int32_t measured_cells);

// Takes one sample, with any values at all. The outputs last until the next.
const cellgauge_outputs *cellgauge_step(cellgauge *gauge, const cellgauge_sample *sample);

// For a pack of any length, call these before each step. The flags and the limits then go by the
// extremes, and the SOC and the display by the weakest cell. `cell_mv`, if measured, comes first.
void cellgauge_set_cell_extremes(cellgauge *gauge, int32_t lowest_mv, int32_t highest_mv);
void cellgauge_set_temperature_extremes(cellgauge *gauge, int32_t coldest_dc, int32_t hottest_dc);

// Restore, one step and save is as good as staying on. A memory of another cell, or one that no
// gauge could have written, gives false and changes nothing. These are in cellgauge_memory.c.
void cellgauge_save(cellgauge *gauge, cellgauge_memory *memory);
bool cellgauge_restore(cellgauge *gauge, const cellgauge_memory *memory);

// Tell it the SOC. It goes on from there, unless the voltage then contradicts that. Returns false
// if the SOC is not from 0 to 100,000.
bool cellgauge_set_soc(cellgauge *gauge, int32_t soc_mpct);

// Clear all that it has learned, as for a new pack. The SOC and the lifetime totals stay.
void cellgauge_forget(cellgauge *gauge);

// The lifetime totals of energy, in units that never roll over.
int32_t cellgauge_charged_kwh(cellgauge *gauge);
int32_t cellgauge_discharged_kwh(cellgauge *gauge);

// What if the load were steady? Each costs several steps, and changes no estimate.
int32_t cellgauge_expected_charge_mah(cellgauge *gauge, int32_t current_ma);  // from full
int32_t cellgauge_run_time_s(cellgauge *gauge, int32_t power_mw);
int32_t cellgauge_range_at_speed_m(cellgauge *gauge, int32_t speed_mm_s);  // 0 until it has cruised

#ifdef __cplusplus
}
#endif
#endif
