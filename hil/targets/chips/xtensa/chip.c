// QEMU's Xtensa simulator `sim`, whose serial port is system calls to the host.
#include "chip.h"

enum { EXIT = 1, READ = 3, WRITE = 4, SELECT_ONE = 29, READABLE = 1 };
#define CYCLES_PER_US 40

static int call_the_host(int call, int file, const void *data, intptr_t more) {
    register intptr_t a2 __asm("a2") = call, a3 __asm("a3") = file, a5 __asm("a5") = more;
    register const void *a4 __asm("a4") = data;
    __asm volatile("simcall" : "+r"(a2), "+r"(a3) : "r"(a4), "r"(a5) : "memory");
    return a2;
}

static uint8_t received[256];
static int taken, count;

bool chip_has_a_byte(void) {
    static int32_t no_wait[2];
    return taken < count || call_the_host(SELECT_ONE, 0, (void *)READABLE, (intptr_t)no_wait) > 0;
}

uint8_t chip_read(void) {
    while (taken >= count) {
        taken = 0;
        count = call_the_host(READ, 0, received, sizeof received);
        if (!count) {
            call_the_host(EXIT, 0, NULL, 0);
        }
    }
    return received[taken++];
}

void chip_write(const uint8_t *bytes, size_t length) {
    while (length) {
        int written = call_the_host(WRITE, 1, bytes, length);
        bytes += written > 0 ? written : 0;
        length -= written > 0 ? written : 0;
    }
}

uint32_t chip_clock_us(void) {
    static uint32_t counted, clock_us;
    uint32_t cycles;
    __asm volatile("rsr.ccount %0" : "=r"(cycles));
    uint32_t passed_us = (cycles - counted) / CYCLES_PER_US;
    counted += CYCLES_PER_US * passed_us;
    return clock_us += passed_us;
}

// The core starts in its ROM.
__asm(
    ".section .reset, \"ax\"\n"
    "    j 1f\n"
    ".balign 4\n"
    "2:  .word _start\n"
    "1:  l32r a0, 2b\n"
    "    jx a0\n"
    ".previous\n"
);

// MicroPython has the windowed calling convention, as on an ESP32, and starts in windows.s.
#ifndef __XTENSA_WINDOWED_ABI__
__asm(
    ".section .vectors, \"ax\"\n"
    ".org 0x300\n"  // where an exception leads
    "    j fault\n"
    ".org 0x400\n"
    ".literal top, stack_top\n"
    ".literal base, vectors\n"
    ".global _start\n"
    "_start:\n"
    "    l32r a1, top\n"
    "    l32r a2, base\n"
    "    wsr.vecbase a2\n"
    "    movi a2, 15\n"  // no interrupts, and not within an exception
    "    wsr.ps a2\n"
    "    .byte 0x20, 0xe0, 0x13\n"  // wsr.cpenable a2, for the floating-point unit
    "    call0 program_start\n"
    "fault:\n"
    "    call0 program_fault\n"
    ".previous\n"
);
#endif
