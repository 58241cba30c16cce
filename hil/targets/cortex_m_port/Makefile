# A minimal port of MicroPython. cortex_m.py copies this folder into MicroPython's ports/.
CROSS_COMPILE = arm-none-eabi-
include ../../py/mkenv.mk
MICROPY_ROM_TEXT_COMPRESSION = 0
include $(TOP)/py/py.mk

CPU = -mthumb -mcpu=cortex-m0plus -msoft-float
CFLAGS += -I. -I$(TOP) -I$(BUILD) -std=gnu99 -Os -DNDEBUG $(CPU) -ffunction-sections -fdata-sections
SRC_C = main.c files.c shared/readline/readline.c $(addprefix shared/runtime/, \
	gchelper_native.c interrupt_char.c pyexec.c stdout_helpers.c sys_stdio_mphal.c) shared/libc/printf.c
SRC_QSTR += $(SRC_C)
OBJ = $(PY_CORE_O) $(addprefix $(BUILD)/, $(SRC_C:.c=.o) shared/runtime/gchelper_thumb1.o)

all: $(BUILD)/firmware.elf

$(BUILD)/firmware.elf: $(OBJ)
	$(CC) $(CPU) -nostartfiles --specs=nosys.specs -T link.ld -Wl,--gc-sections -o $@ $^ -lm

include $(TOP)/py/mkrules.mk
