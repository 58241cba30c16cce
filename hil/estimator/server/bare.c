// The server on an emulated chip, with no operating system.
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "board.h"
#include "chip.h"

const char board_name[] = " in C on a bare " CHIP_NAME;
extern void (*constructors[])(void), (*constructors_end[])(void);

uint8_t board_read(void) {
    return chip_read();
}

void board_write(const uint8_t *bytes, size_t length) {
    chip_write(bytes, length);
}

uint32_t board_clock_us(void) {
    return chip_clock_us();
}

static void stop(const char *cause) {
    report_a_crash(cause);
    for (;;) {
        board_read();
    }
}

void program_fault(void) {
    stop("a hard fault");
}

void program_start(void) {
    for (void (**construct)(void) = constructors; construct < constructors_end; construct++) {
        (*construct)();
    }
    serve();
}

// What the C library needs for printf and assert, and C++ for its static objects.
void *__dso_handle;

#ifdef _PICOLIBC__
static int put(char letter, FILE *file) {
    (void)file;
    board_write((const uint8_t *)&letter, 1);
    return 0;
}

static FILE port = FDEV_SETUP_STREAM(put, NULL, NULL, _FDEV_SETUP_WRITE);
FILE *const stdin = &port, *const stdout = &port, *const stderr = &port;

void abort(void) {
    _exit(1);
}
#else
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
#endif

void _exit(int status) {
    (void)status;
    stop("an abort, or a call of exit");
    __builtin_unreachable();
}

void _fini(void) {
}
