/* QEMU loads every section where it runs, and its RAM starts as zeros. */
SECTIONS {
    .text 0 : { KEEP(*(.vectors)) *(.text*) *(.rodata*) }
    .data 0x20000000 : { *(.data*) }
    .bss : { *(.bss*) *(COMMON) end = .; }
    stack_top = 0x20400000;
}
