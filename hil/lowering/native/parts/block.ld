/* Code alone. Data would need an address, and the block must run wherever a board loads it. */
SECTIONS {
    .text 0 : { *(.literal .literal.*) *(.text .text.*) }
    .data : { *(.rodata*) *(.srodata*) *(.data*) *(.sdata*) *(.bss*) *(.sbss*) *(.got*) }
    ASSERT(SIZEOF(.data) == 0, "a hot function needs data in memory")
}
