// The serial port, the collector and the REPL.
#include <setjmp.h>

#include "py/compile.h"
#include "py/gc.h"
#include "py/mphal.h"
#include "py/runtime.h"
#include "py/stackctrl.h"
#include "py/stream.h"
#include "shared/readline/readline.h"
#include "shared/runtime/pyexec.h"

#include "chip.h"

static char heap[256 * 1024] __attribute__((aligned(16))); // a little more than a Pico has
static uint8_t received[4096];
static size_t put, taken;
unsigned jumps_until_receiving = 1;

static void take_a_byte(void) {
    int byte = chip_read();
    if (byte == mp_interrupt_char) {
        mp_sched_keyboard_interrupt();
    } else {
        received[put++ % sizeof received] = byte;
    }
}

void receive(void) {
    jumps_until_receiving = 4096;
    while (put - taken < sizeof received && chip_has_a_byte()) {
        take_a_byte();
    }
}

int mp_hal_stdin_rx_chr(void) {
    while (put == taken) {
        mp_handle_pending(true);
        take_a_byte();
    }
    return received[taken++ % sizeof received];
}

uintptr_t mp_hal_stdio_poll(uintptr_t flags) {
    receive();
    return flags & (MP_STREAM_POLL_WR | (put == taken ? 0 : MP_STREAM_POLL_RD));
}

mp_uint_t mp_hal_stdout_tx_strn(const char *text, size_t length) {
    chip_write((const uint8_t *)text, length);
    return length;
}

void gc_collect(void) {
    jmp_buf registers;
    gc_collect_start();
    setjmp(registers); // which puts them on the stack
    gc_collect_root((void **)registers, (void **)stack_top - (void **)registers);
    gc_collect_end();
}

void program_fault(void) {
    mp_hal_stdout_tx_str("FATAL\r\n");
    for (;;) {
        chip_read();
    }
}

void nlr_jump_fail(void *value) {
    program_fault();
    __builtin_unreachable();
}

void program_start(void) {
    mp_stack_set_top(stack_top);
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
