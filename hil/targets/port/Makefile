# A minimal port of MicroPython. qemu.py copies this folder into MicroPython's ports/, and gives
# CROSS_COMPILE, CPU (the compiler's flags), CHIP (a folder of ../chips) and LIBRARY.
include ../../py/mkenv.mk
MICROPY_ROM_TEXT_COMPRESSION = 0
include $(TOP)/py/py.mk

CFLAGS += -I. -I$(TOP) -I$(BUILD) -std=gnu99 -Os -DNDEBUG $(CPU) $(LIBRARY) -ffunction-sections -fdata-sections
SRC_C = main.c files.c modules.c shared/readline/readline.c $(addprefix shared/runtime/, \
	interrupt_char.c pyexec.c stdout_helpers.c sys_stdio_mphal.c) shared/libc/printf.c
SRC_C += $(patsubst $(TOP)/%,%,$(wildcard $(TOP)/extmod/modjson.c))
SRC_QSTR += $(SRC_C)
OBJ = $(PY_CORE_O) $(addprefix $(BUILD)/, $(SRC_C:.c=.o) $(CHIP)/chip.o)
LINK = $(CC) $(CPU) $(LIBRARY) -nostartfiles -T $(CHIP)/link.ld -Wl,--gc-sections -o $@

all: $(BUILD)/firmware.elf

ifeq ($(CHIP),xtensa)
CFLAGS += -mabi=windowed -mno-force-l32 -Wa,--no-target-align,xtensa.s

# Each library function that the windowed code calls is reached through a bridge.
$(BUILD)/firmware.elf: $(OBJ)
	$(CC) $(CFLAGS) -c xtensa/windows.s
	$(LD) -r --no-relax --unique -o windowed.o windows.o $^
	$(CROSS_COMPILE)nm -uj windowed.o | grep -vxE 'stack_top|file_ram|vectors|_ctype_.*' > called
	sed 's/.*/& bridge_&/' called > renamed
	sed 's/^/bridge /' called | cat xtensa/bridge.s - > bridges.s
	$(OBJCOPY) --redefine-syms=renamed windowed.o
	$(CC) $(CFLAGS) -c bridges.s
	$(LINK) windowed.o bridges.o xtensa/rom.c -lm
else
$(BUILD)/firmware.elf: $(OBJ)
	$(LINK) $^ -lm
endif

include $(TOP)/py/mkrules.mk
