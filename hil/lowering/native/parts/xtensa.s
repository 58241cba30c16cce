/* The instructions of an ESP32 that the assembler of the ESP8266 lacks, as macros. Its compiler
   can write code for the windowed calling convention, and this is assembled ahead of that. */

.irp number, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15
    .set .Lnumber_a\number, \number
.endr
.set .Lnumber_sp, 1

/* The RRR format of the Xtensa ISA Reference Manual. */
.macro rrr op2, op1, r, s, t
    .byte (\t) << 4, ((\r) << 4) | (\s), ((\op2) << 4) | (\op1)
.endm

.macro min r, s, t
    rrr 4, 3, .Lnumber_\r, .Lnumber_\s, .Lnumber_\t
.endm

.macro max r, s, t
    rrr 5, 3, .Lnumber_\r, .Lnumber_\s, .Lnumber_\t
.endm

.macro quou r, s, t
    rrr 12, 2, .Lnumber_\r, .Lnumber_\s, .Lnumber_\t
.endm

.macro movsp t, s
    rrr 0, 0, 1, .Lnumber_\s, .Lnumber_\t
.endm

.macro entry s, frame_bytes
    .byte 0x36, ((((\frame_bytes) >> 3) & 15) << 4) | .Lnumber_\s, (\frame_bytes) >> 7
.endm

.macro retw.n
    .byte 0x1d, 0xf0
.endm

.macro retw
    retw.n
.endm

.macro callx8 s
    .byte 0xe0, .Lnumber_\s, 0
.endm

/* Only the linker knows a call's distance. So a near one is a labelled call0, which differs from
   call8 in one bit, and machine_code.py sets that bit afterwards. */
.macro call8 target
.ifdef NEAR_CALLS
call8_\@:
    call0 \target
.else
    movi a8, \target
    callx8 a8
.endif
.endm
