ENTRY(_start)
SECTIONS {
    .text 0x80000000 : { KEEP(*(.vectors)) *(.text*) *(.rodata*) *(.srodata*) }
    .init_array : { constructors = .; KEEP(*(SORT(.init_array.*) .init_array)) constructors_end = .; }
    .data 0x80200000 : { *(.data*) *(.sdata*) }
    .tdata : { thread_data = .; *(.tdata*) }
    .tbss : { *(.tbss*) }
    .bss (. + SIZEOF(.tbss)) : { *(.sbss*) *(.bss*) *(COMMON) __heap_start = .; }
    __heap_end = 0x80500000;
    stack_top = 0x80600000;
    file_ram = 0x81000000;
}
