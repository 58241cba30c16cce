@ Half of a step's work on a Cortex-M0+, which has no division and no 64-bit product.
@ Each function gives exactly what its namesake in bms_core/arithmetic/fixed.py does.
    .syntax unified
    .thumb

.macro function name
    .section .text.\name, "ax"
    .global \name
    .thumb_func
\name:
.endm

@ The product of r0 and r1 over 2^24, rounded, from the four products of their 16-bit halves.
.macro multiply
    uxth r2, r0
    asrs r0, #16
    uxth r3, r1
    asrs r1, #16
    mov r12, r2
    muls r2, r3
    lsrs r2, #16
    muls r3, r0
    adds r2, r3
    mov r3, r12
    muls r3, r1
    adds r2, r3
    adds r2, #128
    asrs r2, #8
    muls r0, r1
    lsls r0, #8
    adds r0, r2
.endm

@ Long division of r0 by r1. The quotient in r2 starts as a marker bit, and ends as that falls out.
.macro long_division
8:  cmp r0, r1
    bcc 9f
    subs r0, r1
9:  adcs r2, r2
    add r0, r0  @ which leaves the carry alone
    bcc 8b
.endm

function mul
    multiply
    bx lr

function product
    negs r3, r1
    bge 1f
    movs r3, r1
1:  asrs r3, #14
    asrs r2, r0, #14
    muls r2, r3  @ about 2^-4 of the product
    asrs r2, #20
    cmp r2, #3
    bge 2f
    multiply
    bx lr
2:  cmp r2, #5
    bge 3f
    multiply
    b 4f
3:  movs r0, #1
    lsls r0, #30
    cmp r1, #0
    bgt 4f
    negs r0, r0
4:  movs r2, #1
    lsls r2, #26
    negs r1, r2
    .global clamp
    .thumb_func
clamp:
    cmp r0, r1
    blt 1f
    cmp r0, r2
    bgt 2f
    bx lr
1:  movs r0, r1
    bx lr
2:  movs r0, r2
    bx lr

function divide
    asrs r3, r0, #5
    cmp r3, r1
    bge 4f
    movs r2, #1 << (32 - 25)
    asrs r3, r0, #1
1:  cmp r1, r3  @ widen the divisor, for a quotient of over 25 bits
    bgt 2f
    adds r1, r1
    lsrs r2, #1
    b 1b
2:  asrs r3, r1, #4  @ skip the leading zeros, four at a time
    cmp r0, r3
    bge 3f
    lsrs r3, r2, #28
    bne 3f
    lsls r0, #4
    lsls r2, #4
    b 2b
3:  long_division
    movs r0, r2
    bx lr
4:  movs r0, #1
    lsls r0, #29
    subs r0, #1
    bx lr

@ The divisor is above 0, and neither operand is above 2^30.
function floor_divide
    asrs r3, r0, #31
    eors r0, r3
    mov r12, r3
    movs r2, #1
    lsls r2, #31
.irp bits, 4, 1
    asrs r3, r0, #\bits
    b 2f
1:  lsls r1, #\bits
    lsrs r2, #\bits
2:  cmp r1, r3
    ble 1b
.endr
    long_division
    mov r0, r12
    eors r0, r2
    bx lr

@ A bit of the root in r2 for each two of the value's 30, and then for 24 more that are zeros.
.macro root_bit
    lsls r3, r2, #2
    adds r3, #1
    cmp r1, r3
    bcc 9f
    subs r1, r3
9:  adcs r2, r2
.endm

function square_root
    push {r4, lr}
    lsls r0, #2
    movs r1, #0
    movs r2, #0
    movs r4, #5
1:
.rept 3
    adds r0, r0
    adcs r1, r1
    adds r0, r0
    adcs r1, r1
    root_bit
.endr
    subs r4, #1
    bne 1b
    movs r4, #4
2:
.rept 3
    lsls r1, #2
    root_bit
.endr
    subs r4, #1
    bne 2b
    movs r0, r2
    pop {r4, pc}
