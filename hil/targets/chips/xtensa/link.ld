ENTRY(_start)
SECTIONS {
    .text 0x100000 : {
        *(.vectors.literal)
        . = ALIGN(0x1000);
        vectors = .;
        KEEP(*(.vectors))
        *(.literal .text .literal.* .text.*)
    }
    .rodata : { *(.rodata*) }
    .init_array : { constructors = .; KEEP(*(.ctors SORT(.init_array.*) .init_array)) constructors_end = .; }
    .data 0x200000 : { *(.data*) }
    .bss : { *(.bss*) *(COMMON) __heap_start = .; }
    .reset 0xfe000000 : { KEEP(*(.reset)) }
    __heap_end = 0x500000;
    stack_top = 0x600000;
    file_ram = 0x1000000;
}
