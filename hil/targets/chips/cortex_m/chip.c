// The first UART and the counter of QEMU's MPS2 boards.
#include "chip.h"

#define REGISTER(address) (*(volatile uint32_t *)(address))
#define UART_DATA REGISTER(0x40004000)
#define UART_STATE REGISTER(0x40004004)
#define UART_CONTROL REGISTER(0x40004008)
#define UART_CLEAR REGISTER(0x4000400C)
#define UART_DIVIDER REGISTER(0x40004010)
#define COUNTER REGISTER(0x40028018)
#define COUNTER_PRESCALE REGISTER(0x4002801C)
#define INTERRUPT_ENABLE REGISTER(0xE000E100)
#define INTERRUPT_CLEAR REGISTER(0xE000E280)
#define COPROCESSOR_ACCESS REGISTER(0xE000ED88)

bool chip_has_a_byte(void) {
    return UART_STATE & 2;
}

uint8_t chip_read(void) {
    // Interrupts stay masked. A pending one still ends the sleep.
    while (!chip_has_a_byte()) {
        __asm volatile("wfi");
        UART_CLEAR = 2;
        INTERRUPT_CLEAR = 1;
    }
    return UART_DATA;
}

void chip_write(const uint8_t *bytes, size_t length) {
    while (length--) {
        while (UART_STATE & 1) {
        }
        UART_DATA = *bytes++;
    }
}

uint32_t chip_clock_us(void) {
    return COUNTER;
}

static void reset(void) {
    __asm volatile("cpsid i");
#ifdef __ARM_FP
    COPROCESSOR_ACCESS = 15 << 20;
#endif
    COUNTER_PRESCALE = 24;  // 25 MHz to 1 MHz
    UART_DIVIDER = 16;
    UART_CONTROL = 1 | 2 | 8;  // send, receive, and interrupt on receiving
    INTERRUPT_ENABLE = 1;
    (void)UART_DATA;  // tells QEMU to send what has been waiting
    program_start();
}

__attribute__((section(".vectors"), used)) static void *const vectors[] = {
    stack_top, reset, program_fault, program_fault,
};
