// Between an emulated chip and a program with no operating system: MicroPython, or the server of
// an estimator. Each folder here has one chip's side. QEMU loads every section where it runs, and
// its RAM starts as zeros.
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#if defined(__ARM_ARCH_6M__)
#define CHIP_NAME "Cortex-M0+"
#elif defined(__arm__)
#define CHIP_NAME "Cortex-M4"
#elif defined(__riscv)
#define CHIP_NAME "RISC-V"
#else
#define CHIP_NAME "Xtensa"
#endif

extern char stack_top[];
extern char file_ram[];  // 16 MB

bool chip_has_a_byte(void);
uint8_t chip_read(void);  // sleeps until a byte comes
void chip_write(const uint8_t *bytes, size_t length);
uint32_t chip_clock_us(void);

// The program's side. Neither returns.
void program_start(void);
void program_fault(void);
