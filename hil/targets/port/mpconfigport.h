// As near to the builds for a Pico and an ESP32 as the core alone allows, so that figures carry over.
#include <alloca.h>
#include <stdint.h>

#define MICROPY_CONFIG_ROM_LEVEL MICROPY_CONFIG_ROM_LEVEL_EXTRA_FEATURES
#define MICROPY_OPT_COMPUTED_GOTO 1
#define MICROPY_ENABLE_GC 1
#define MICROPY_FLOAT_IMPL MICROPY_FLOAT_IMPL_FLOAT
#define MICROPY_LONGINT_IMPL MICROPY_LONGINT_IMPL_MPZ
#define MICROPY_PERSISTENT_CODE_LOAD 1
#define MICROPY_HAS_FILE_READER 1
#define MICROPY_PY_BUILTINS_HELP 0
#define MICROPY_PY_UCTYPES 0
#define MICROPY_ALLOC_PATH_MAX 128
#define MICROPY_HW_BOARD_NAME "QEMU"
#define MP_SSIZE_MAX INT32_MAX
#define MP_STATE_PORT MP_STATE_VM

#if defined(__arm__)
#define MICROPY_EMIT_THUMB 1
#define MICROPY_EMIT_INLINE_THUMB 1
#define MICROPY_EMIT_INLINE_THUMB_FLOAT 0
#ifndef __thumb2__
#define MICROPY_EMIT_THUMB_ARMV7M 0
#endif
#define MICROPY_MAKE_POINTER_CALLABLE(p) ((void *)((uintptr_t)(p) | 1))
#define MICROPY_PY_SYS_PLATFORM "cortex-m"
#elif defined(__riscv)
#define MICROPY_EMIT_RV32 1
#define MICROPY_PY_SYS_PLATFORM "riscv"
#else
#define MICROPY_EMIT_XTENSAWIN 1
#define MICROPY_NLR_SETJMP 1
#define MICROPY_PY_SYS_PLATFORM "xtensa"
#endif
#define MICROPY_HW_MCU_NAME MICROPY_PY_SYS_PLATFORM

// No chip here takes interrupts, so a running program looks for Ctrl-C now and then.
extern unsigned jumps_until_receiving;
void receive(void);
#define MICROPY_VM_HOOK_LOOP if (!--jumps_until_receiving) { receive(); }

typedef intptr_t mp_int_t;
typedef uintptr_t mp_uint_t;
typedef long mp_off_t;
