// The server on QEMU's mps2-an385, with no operating system.
#include <sys/stat.h>

#include "board.h"
#include "mps2.h"

const char board_name[] = " in C on a bare Cortex-M0+";
extern char stack_top;
extern void (*constructors[])(void), (*constructors_end[])(void);

uint8_t board_read(void) {
    // Interrupts stay masked. A pending one still ends the sleep.
    while (!(UART_STATE & 2)) {
        __asm volatile("wfi");
        UART_CLEAR = 2;
        INTERRUPT_CLEAR = 1;
    }
    return UART_DATA;
}

void board_write(const uint8_t *bytes, size_t length) {
    while (length--) {
        while (UART_STATE & 1) {
        }
        UART_DATA = *bytes++;
    }
}

uint32_t board_clock_us(void) {
    return COUNTER;
}

static void stop(const char *cause) {
    report_a_crash(cause);
    for (;;) {
        board_read();
    }
}

static void on_fault(void) {
    stop("a hard fault");
}

// What newlib needs for printf and assert, and C++ for its static objects.
void *__dso_handle;

int _write(int file, const char *text, int length) {
    (void)file;
    board_write((const uint8_t *)text, length);
    return length;
}

int _isatty(int file) {
    (void)file;
    return 1;
}

int _fstat(int file, struct stat *status) {
    (void)file;
    *status = (struct stat){.st_mode = S_IFCHR};  // so that each line is sent as it ends
    return 0;
}

void _exit(int status) {
    (void)status;
    stop("an abort, or a call of exit");
    __builtin_unreachable();
}

void _fini(void) {
}

static void reset(void) {
    __asm volatile("cpsid i");
    start_the_peripherals();
    for (void (**construct)(void) = constructors; construct < constructors_end; construct++) {
        (*construct)();
    }
    serve();
}

__attribute__((section(".vectors"), used)) static void *const vectors[] = {
    &stack_top, reset, on_fault, on_fault,
};
