/* What the windowed calling convention needs from a system: the start, the handlers that spill and
   reload registers, and setjmp. Compiled code uses only call8. See the Xtensa ISA Reference Manual. */

.set WINDOWBASE, 72
.set WINDOWSTART, 73
.set CPENABLE, 224
.set WINDOWS_ENABLED, 1 << 18
.set ALLOCA_CAUSE, 5

.macro special op2, number, t  /* rsr for an op2 of 0, and wsr for 1 */
    rrr \op2, 3, (\number >> 4), (\number & 15), \t
.endm

.macro l32e t, s, offset
    rrr 0, 9, ((\offset + 64) >> 2), \s, \t
.endm

.macro s32e t, s, offset
    rrr 4, 9, ((\offset + 64) >> 2), \s, \t
.endm

    .section .vectors, "ax"
    .begin no-transform

/* A frame's a0 to a3 are kept under its callee's stack pointer, which it sees as a9. Its a4 to a7
   are kept under its caller's. */
    .org 0x80
    s32e 0, 9, -16
    l32e 0, 1, -12
.irp number, 1, 2, 3
    s32e \number, 9, (4*\number-16)
.endr
.irp number, 4, 5, 6, 7
    s32e \number, 0, (4*\number-48)
.endr
    rrr 0, 0, 3, 4, 0  /* rfwo */

    .org 0xc0
reload:
.irp number, 0, 1, 2, 3
    l32e \number, 9, (4*\number-16)
.endr
    l32e 7, 1, -12
.irp number, 4, 5, 6, 7
    l32e \number, 7, (4*\number-48)
.endr
    rrr 0, 0, 3, 5, 0  /* rfwu */

/* Any other exception. movsp raises one to have its caller's registers reloaded. */
    .org 0x300
    wsr.excsave1 a0
    rsr.exccause a0
    bnei a0, ALLOCA_CAUSE, 1f
    special 0, WINDOWBASE, 0
    rrr 4, 0, 8, 0, 14  /* rotw -2, so a0 becomes a8 */
    rsr.ps a2
    extui a3, a2, 8, 4  /* the window that rfwu returns to */
    xor a3, a3, a8
    slli a3, a3, 8
    xor a2, a2, a3
    wsr.ps a2
    rsr.excsave1 a8
    j reload
1:  j fault
    .end no-transform

    .text
.macro first_frame
    movi a1, stack_top - 64
    movi a2, stack_top
    addi a3, a1, -16
    s32i a2, a3, 4
    movi a2, 0
    special 1, WINDOWBASE, 2
    movi a2, 1
    special 1, WINDOWSTART, 2
    movi a2, WINDOWS_ENABLED | 15
    wsr.ps a2
.endm

    .balign 4
    .global _start
_start:
    movi a2, vectors
    wsr.vecbase a2
    movi a2, 1
    special 1, CPENABLE, 2  /* the floating-point unit */
    first_frame
    call8 program_start
fault:
    first_frame
    call8 program_fault

/* Calls that nest as deep as there are registers push every earlier frame out to the stack. */
    .balign 4
nest:
    entry a1, 32
    beqz a2, 1f
    addi a10, a2, -1
    call8 nest
1:  retw

.macro spill
    movi a10, 8
    call8 nest
.endm

.macro copy from, from_offset, to, to_offset
.irp offset, 0, 4, 8, 12
    l32i a7, \from, \from_offset + \offset
    s32i a7, \to, \to_offset + \offset
.endr
.endm

/* With a4 at the caller's a0 to a3, this points a5 at its a4 to a7. */
.macro find_the_upper_registers
    l32i a5, a4, 4
    addi a5, a5, -16
    l32i a5, a5, 4
    addi a5, a5, -32
.endm

    .balign 4
    .global setjmp
setjmp:
    entry a1, 32
    spill
    s32i a0, a2, 0
    s32i a1, a2, 4
    addi a4, a1, -16
    copy a4, 0, a2, 8
    find_the_upper_registers
    copy a5, 0, a2, 24
    movi a2, 0
    retw

    .balign 4
    .global longjmp
longjmp:
    entry a1, 32
    spill
    l32i a0, a2, 0
    l32i a1, a2, 4
    addi a4, a1, -16
    copy a2, 8, a4, 0
    find_the_upper_registers
    copy a2, 24, a5, 0
    mov a2, a3
    retw
