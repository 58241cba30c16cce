// The few calls of `time` and `select` that the firmware needs, under their stock names.
#include "py/runtime.h"
#include "py/mphal.h"
#include "py/stream.h"

#include "chip.h"

#define TICKS_MASK 0x3FFFFFFF

static uint32_t counted_us, clock_ms, slept_us;

static uint32_t now_us(void) {
    return chip_clock_us() + slept_us;
}

static mp_obj_t ticks_us(void) {
    return MP_OBJ_NEW_SMALL_INT(now_us() & TICKS_MASK);
}
static MP_DEFINE_CONST_FUN_OBJ_0(ticks_us_obj, ticks_us);

static mp_obj_t ticks_ms(void) {
    uint32_t passed_ms = (now_us() - counted_us) / 1000;
    counted_us += 1000 * passed_ms;
    return MP_OBJ_NEW_SMALL_INT((clock_ms += passed_ms) & TICKS_MASK);
}
static MP_DEFINE_CONST_FUN_OBJ_0(ticks_ms_obj, ticks_ms);

static mp_obj_t ticks_diff(mp_obj_t end, mp_obj_t start) {
    return MP_OBJ_NEW_SMALL_INT((int32_t)((uint32_t)(mp_obj_get_int(end) - mp_obj_get_int(start)) << 2) >> 2);
}
static MP_DEFINE_CONST_FUN_OBJ_2(ticks_diff_obj, ticks_diff);

static mp_obj_t ticks_add(mp_obj_t ticks, mp_obj_t delta) {
    return MP_OBJ_NEW_SMALL_INT((mp_obj_get_int(ticks) + mp_obj_get_int(delta)) & TICKS_MASK);
}
static MP_DEFINE_CONST_FUN_OBJ_2(ticks_add_obj, ticks_add);

// The clock counts instructions, so a sleep only has to move it on.
static mp_obj_t sleep_us(mp_obj_t duration_us) {
    slept_us += MAX(mp_obj_get_int(duration_us), 0);
    return mp_const_none;
}
static MP_DEFINE_CONST_FUN_OBJ_1(sleep_us_obj, sleep_us);

static mp_obj_t sleep_ms(mp_obj_t duration_ms) {
    slept_us += 1000u * MAX(mp_obj_get_int(duration_ms), 0);
    return mp_const_none;
}
static MP_DEFINE_CONST_FUN_OBJ_1(sleep_ms_obj, sleep_ms);

static const mp_rom_map_elem_t time_names[] = {
    { MP_ROM_QSTR(MP_QSTR_ticks_us), MP_ROM_PTR(&ticks_us_obj) },
    { MP_ROM_QSTR(MP_QSTR_ticks_ms), MP_ROM_PTR(&ticks_ms_obj) },
    { MP_ROM_QSTR(MP_QSTR_ticks_diff), MP_ROM_PTR(&ticks_diff_obj) },
    { MP_ROM_QSTR(MP_QSTR_ticks_add), MP_ROM_PTR(&ticks_add_obj) },
    { MP_ROM_QSTR(MP_QSTR_sleep_us), MP_ROM_PTR(&sleep_us_obj) },
    { MP_ROM_QSTR(MP_QSTR_sleep_ms), MP_ROM_PTR(&sleep_ms_obj) },
};
static MP_DEFINE_CONST_DICT(time_globals, time_names);
const mp_obj_module_t time_module = { { &mp_type_module }, (mp_obj_dict_t *)&time_globals };
MP_REGISTER_MODULE(MP_QSTR_time, time_module);

// Enough of select to wait for the one port that there is.
static mp_obj_t poll_register(mp_obj_t stream, mp_obj_t events) {
    return mp_const_none;
}
static MP_DEFINE_CONST_FUN_OBJ_2(poll_register_obj, poll_register);

static mp_obj_t poll_wait(mp_obj_t timeout_ms) {
    uint32_t start_us = now_us();
    while (!mp_hal_stdio_poll(MP_STREAM_POLL_RD) && now_us() - start_us < 1000u * mp_obj_get_int(timeout_ms)) {
    }
    return mp_obj_new_bool(mp_hal_stdio_poll(MP_STREAM_POLL_RD));
}
static MP_DEFINE_CONST_FUN_OBJ_1(poll_wait_obj, poll_wait);

static const mp_rom_map_elem_t poller_names[] = {
    { MP_ROM_QSTR(MP_QSTR_register), MP_ROM_PTR(&poll_register_obj) },
    { MP_ROM_QSTR(MP_QSTR_poll), MP_ROM_PTR(&poll_wait_obj) },
};
static MP_DEFINE_CONST_DICT(poller_globals, poller_names);
static const mp_obj_module_t poller = { { &mp_type_module }, (mp_obj_dict_t *)&poller_globals };

static mp_obj_t select_poll(void) {
    return MP_OBJ_FROM_PTR(&poller);
}
static MP_DEFINE_CONST_FUN_OBJ_0(select_poll_obj, select_poll);

static const mp_rom_map_elem_t select_names[] = {
    { MP_ROM_QSTR(MP_QSTR_poll), MP_ROM_PTR(&select_poll_obj) },
    { MP_ROM_QSTR(MP_QSTR_POLLIN), MP_ROM_INT(MP_STREAM_POLL_RD) },
};
static MP_DEFINE_CONST_DICT(select_globals, select_names);
const mp_obj_module_t select_module = { { &mp_type_module }, (mp_obj_dict_t *)&select_globals };
MP_REGISTER_MODULE(MP_QSTR_select, select_module);
