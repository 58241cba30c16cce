SECTIONS {
    .text 0 : { KEEP(*(.vectors)) *(.text*) *(.rodata*) *(.ARM.extab*) }
    .ARM.exidx : { __exidx_start = .; *(.ARM.exidx*) __exidx_end = .; }
    .init_array : { constructors = .; KEEP(*(SORT(.init_array.*) .init_array)) constructors_end = .; }
    .data 0x20000000 : { *(.data*) }
    .bss : { *(.bss*) *(COMMON) end = .; }
    stack_top = 0x20400000;
    PROVIDE(file_ram = 0x21000000);
}
