/* Debian's C library has the other calling convention. The port's Makefile puts this
   before each of its functions that MicroPython calls. */
.macro bridge name
    .section .text.bridge_\name, "ax"
    .balign 4
    .global bridge_\name
bridge_\name:
    entry a1, 32
    mov a12, a0
    movi a0, \name
    callx0 a0
    mov a0, a12
    retw
.endm
