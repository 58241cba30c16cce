// The server as a program, whose serial port is its standard input and output.
// What the estimator prints goes out on that port too, between the frames, as on a board.
#define _XOPEN_SOURCE 700
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>
#ifdef __GLIBC__
#include <execinfo.h>
#endif

#include "board.h"

const char board_name[] = " in C on the host";

uint8_t board_read(void) {
    static uint8_t bytes[4096];
    static ssize_t length, taken;
    if (taken == length) {
        taken = 0;
        if ((length = read(STDIN_FILENO, bytes, sizeof bytes)) <= 0) {
            _exit(0);
        }
    }
    return bytes[taken++];
}

void board_write(const uint8_t *bytes, size_t length) {
    for (ssize_t written; length && (written = write(STDOUT_FILENO, bytes, length)) > 0;) {
        bytes += written;
        length -= written;
    }
}

uint32_t board_clock_us(void) {
    return 0;  // only an emulator's count says anything about a board
}

// So that a sanitizer's finding ends in on_signal too.
const char *__asan_default_options(void) {
    return "abort_on_error=1:detect_leaks=0:color=never";
}

const char *__ubsan_default_options(void) {
    return "halt_on_error=1:abort_on_error=1:color=never";
}

static void on_signal(int number) {
#ifdef __GLIBC__
    void *calls[16];
    backtrace_symbols_fd(calls, backtrace(calls, 16), STDOUT_FILENO);
#endif
    report_a_crash(number == SIGFPE ? "a division by zero"
                   : number == SIGABRT ? "an abort" : "a bad address or instruction");
    _exit(1);
}

static void on_an_exit(void) {
    report_a_crash("a call of exit");
}

// It comes before the constructors of C++, which may print or crash.
__attribute__((constructor(101))) static void prepare(void) {
    static char stack[1 << 16];  // for when the estimator has used its own up
    sigaltstack(&(stack_t){.ss_sp = stack, .ss_size = sizeof stack}, NULL);
    const int crashes[] = {SIGSEGV, SIGBUS, SIGFPE, SIGILL, SIGTRAP, SIGABRT};
    const struct sigaction action = {.sa_handler = on_signal, .sa_flags = SA_ONSTACK};
    for (size_t index = 0; index < sizeof crashes / sizeof *crashes; index++) {
        sigaction(crashes[index], &action, NULL);
    }
    dup2(STDOUT_FILENO, STDERR_FILENO);
    setvbuf(stdout, NULL, _IONBF, 0);
    atexit(on_an_exit);
}

int main(void) {
    serve();
}
