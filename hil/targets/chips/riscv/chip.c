// The 16550 UART, the interrupt controller and the timer of QEMU's RISC-V board `virt`.
#include "chip.h"

#define UART(offset) (*(volatile uint8_t *)(0x10000000 + (offset)))
#define UART_DATA UART(0)
#define UART_INTERRUPTS UART(1)
#define UART_STATE UART(5)
#define UART_SOURCE 10
#define REGISTER(address) (*(volatile uint32_t *)(address))
#define UART_PRIORITY REGISTER(0x0C000000 + 4 * UART_SOURCE)
#define INTERRUPT_ENABLE REGISTER(0x0C002000)
#define INTERRUPT_CLAIM REGISTER(0x0C200004)
#define TIMER_AT_10_MHZ REGISTER(0x0200BFF8)

bool chip_has_a_byte(void) {
    return UART_STATE & 1;
}

uint8_t chip_read(void) {
    // Interrupts stay masked. A pending one still ends the sleep.
    while (!chip_has_a_byte()) {
        __asm volatile("wfi");
        INTERRUPT_CLAIM = INTERRUPT_CLAIM;
    }
    return UART_DATA;
}

void chip_write(const uint8_t *bytes, size_t length) {
    while (length--) {
        while (!(UART_STATE & 32)) {
        }
        UART_DATA = *bytes++;
    }
}

uint32_t chip_clock_us(void) {
    static uint32_t counted, clock_us;
    uint32_t passed_us = (TIMER_AT_10_MHZ - counted) / 10;
    counted += 10 * passed_us;
    return clock_us += passed_us;
}

__attribute__((used)) static void reset(void) {
    UART_PRIORITY = 1;
    INTERRUPT_ENABLE = 1 << UART_SOURCE;
    UART_INTERRUPTS = 1;
    program_start();
}

__asm(
    ".section .vectors, \"ax\"\n"
    ".option arch, +zicsr\n"
    ".global _start\n"
    "_start:\n"
    "    la sp, stack_top\n"
    "    la tp, thread_data\n"  // where the C library has errno
    "    la t0, trap\n"
    "    csrw mtvec, t0\n"
    "    li t0, 1 << 11\n"  // external interrupts
    "    csrw mie, t0\n"
    "    tail reset\n"
    ".balign 4\n"
    "trap:\n"
    "    tail program_fault\n"
    ".previous\n"
);
