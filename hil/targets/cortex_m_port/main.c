// Start-up, the serial port, the clock and the REPL, for QEMU's mps2-an385.
#include "py/compile.h"
#include "py/gc.h"
#include "py/mphal.h"
#include "py/runtime.h"
#include "py/stackctrl.h"
#include "shared/readline/readline.h"
#include "shared/runtime/gchelper.h"
#include "shared/runtime/pyexec.h"

#include "mps2.h"

extern char stack_top;
static char heap[256 * 1024] __attribute__((aligned(16))); // a little more than a Pico has
static volatile uint8_t received[4096];
static volatile size_t put, taken;

static void on_receive(void) {
    UART_CLEAR = 2;
    while (UART_STATE & 2) {
        int byte = UART_DATA;
        if (byte == mp_interrupt_char) {
            mp_sched_keyboard_interrupt();
        } else if (put - taken < sizeof received) {
            received[put++ % sizeof received] = byte;
        }
    }
}

int mp_hal_stdin_rx_chr(void) {
    while (put == taken) {
        mp_handle_pending(true);
        __asm volatile ("cpsid i"); // or a byte could arrive between the test and the sleep
        if (put == taken && MP_STATE_THREAD(mp_pending_exception) == MP_OBJ_NULL) {
            __asm volatile ("wfi");
        }
        __asm volatile ("cpsie i");
    }
    return received[taken++ % sizeof received];
}

uintptr_t mp_hal_stdio_poll(uintptr_t flags) {
    return flags & (put == taken ? 4 : 5);
}

mp_uint_t mp_hal_stdout_tx_strn(const char *text, size_t length) {
    for (size_t index = 0; index < length; index++) {
        while (UART_STATE & 1) {
        }
        UART_DATA = text[index];
    }
    return length;
}

static mp_obj_t ticks_us(void) {
    return MP_OBJ_NEW_SMALL_INT(COUNTER & 0x3FFFFFFF);
}
static MP_DEFINE_CONST_FUN_OBJ_0(ticks_us_obj, ticks_us);

static mp_obj_t ticks_diff(mp_obj_t end, mp_obj_t start) {
    return MP_OBJ_NEW_SMALL_INT((int32_t)((uint32_t)(mp_obj_get_int(end) - mp_obj_get_int(start)) << 2) >> 2);
}
static MP_DEFINE_CONST_FUN_OBJ_2(ticks_diff_obj, ticks_diff);

static const mp_rom_map_elem_t time_names[] = {
    { MP_ROM_QSTR(MP_QSTR_ticks_us), MP_ROM_PTR(&ticks_us_obj) },
    { MP_ROM_QSTR(MP_QSTR_ticks_diff), MP_ROM_PTR(&ticks_diff_obj) },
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
    for (uint32_t start_us = COUNTER; put == taken && COUNTER - start_us < 1000u * mp_obj_get_int(timeout_ms);) {
    }
    return mp_obj_new_bool(put != taken);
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
    { MP_ROM_QSTR(MP_QSTR_POLLIN), MP_ROM_INT(1) },
};
static MP_DEFINE_CONST_DICT(select_globals, select_names);
const mp_obj_module_t select_module = { { &mp_type_module }, (mp_obj_dict_t *)&select_globals };
MP_REGISTER_MODULE(MP_QSTR_select, select_module);

void gc_collect(void) {
    gc_collect_start();
    gc_helper_collect_regs_and_stack();
    gc_collect_end();
}

static void halt(void) {
    mp_hal_stdout_tx_str("FATAL\r\n");
    for (;;) {
        __asm volatile ("wfi");
    }
}

void nlr_jump_fail(void *value) {
    halt();
    __builtin_unreachable();
}

static void reset(void) {
    start_the_peripherals();
    mp_stack_set_top(&stack_top);
    mp_stack_set_limit(8 * 1024); // as on a Pico
    for (;;) {
        gc_init(heap, heap + sizeof heap);
        mp_init();
        readline_init0();
        pyexec_file_if_exists("boot.py");
        if (pyexec_mode_kind == PYEXEC_MODE_FRIENDLY_REPL) {
            pyexec_file_if_exists("main.py");
        }
        while (!(pyexec_mode_kind == PYEXEC_MODE_RAW_REPL ? pyexec_raw_repl() : pyexec_friendly_repl())) {
        }
        mp_hal_stdout_tx_str("MPY: soft reboot\r\n");
        mp_deinit();
    }
}

__attribute__((section(".vectors"), used)) static void *const vectors[17] = {
    &stack_top, reset, halt, halt, [16] = on_receive,
};
