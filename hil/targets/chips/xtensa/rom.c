// Debian's libgcc leaves out what an ESP8266 has in its ROM. This supplies it, with instructions
// that an ESP32 has too and the assembler lacks. There is no arithmetic on doubles.
#include <stdint.h>

#define RRR(op2, op1, r, s, t) ".byte " #t " << 4, (" #r " << 4) | " #s ", (" #op2 " << 4) | " #op1 "\n"
#define TO_FLOAT_REGISTER(number, source) RRR(15, 10, number, source, 5)
#define FROM_FLOAT_REGISTER RRR(15, 10, 2, 0, 4)
#define ON_FLOATS(op2) TO_FLOAT_REGISTER(0, 2) TO_FLOAT_REGISTER(1, 3) RRR(op2, 10, 0, 0, 1)
#define FUNCTION(name, code) \
    __asm(".section .text." #name ", \"ax\"\n.balign 4\n.global " #name "\n" #name ":\n" code "ret\n.previous")

FUNCTION(__addsf3, ON_FLOATS(0) FROM_FLOAT_REGISTER);
FUNCTION(__subsf3, ON_FLOATS(1) FROM_FLOAT_REGISTER);
FUNCTION(__mulsf3, ON_FLOATS(2) FROM_FLOAT_REGISTER);
FUNCTION(__floatsisf, RRR(12, 10, 0, 2, 0) FROM_FLOAT_REGISTER);
FUNCTION(__floatunsisf, RRR(13, 10, 0, 2, 0) FROM_FLOAT_REGISTER);
FUNCTION(__fixunssfsi, TO_FLOAT_REGISTER(0, 2) RRR(14, 10, 2, 0, 0));
FUNCTION(__udivsi3, RRR(12, 2, 2, 2, 3));
FUNCTION(__divsi3, RRR(13, 2, 2, 2, 3));
FUNCTION(__umodsi3, RRR(14, 2, 2, 2, 3));

uint64_t __umulsidi3(uint32_t a, uint32_t b) {
    uint32_t low = (a & 0xFFFF) * (b & 0xFFFF), first = (a >> 16) * (b & 0xFFFF) + (low >> 16);
    uint32_t second = (a & 0xFFFF) * (b >> 16) + (first & 0xFFFF);
    return ((uint64_t)((a >> 16) * (b >> 16) + (first >> 16) + (second >> 16)) << 32) | (a * b);
}

uint64_t __muldi3(uint64_t a, uint64_t b) {
    uint32_t crossed = (uint32_t)(a >> 32) * (uint32_t)b + (uint32_t)a * (uint32_t)(b >> 32);
    return __umulsidi3(a, b) + ((uint64_t)crossed << 32);
}

// The conversions that `array` and `struct` need. They take a subnormal float as 0.
enum { MORE_BIAS = 1023 - 127, MORE_BITS = 52 - 23 };

double __floatdidf(int64_t value);

double __floatsidf(int32_t value) {
    return __floatdidf(value);
}

uint64_t __extendsfdf2(uint32_t bits) {
    uint64_t sign = (uint64_t)(bits >> 31) << 63, size = bits & INT32_MAX, exponent = size >> 23;
    uint64_t added = exponent == 255 ? 2047 - 255 : MORE_BIAS;
    return exponent ? sign | ((size << MORE_BITS) + (added << 52)) : sign;
}

uint32_t __truncdfsf2(uint64_t bits) {
    uint64_t size = bits & INT64_MAX, half = (1 << (MORE_BITS - 1)) - 1 + ((size >> MORE_BITS) & 1);
    int64_t rounded = (int64_t)((size + half) >> MORE_BITS) - ((int64_t)MORE_BIAS << 23);
    uint32_t sign = (bits >> 63) << 31, infinity = 255 << 23;
    if (size > (uint64_t)2047 << 52) {
        return infinity | (1 << 22);  // not a number
    }
    return sign | (rounded < (1 << 23) ? 0 : rounded > infinity ? infinity : (uint32_t)rounded);
}

static uint64_t long_division(uint64_t value, uint64_t divisor, uint64_t *rest) {
    *rest = 0;
    for (int bit = 0; bit < 64; bit++) {
        *rest = (*rest << 1) | (value >> 63);
        value <<= 1;
        if (*rest >= divisor) {
            *rest -= divisor;
            value |= 1;
        }
    }
    return value;
}

uint64_t __udivdi3(uint64_t value, uint64_t divisor) {
    uint64_t rest;
    return long_division(value, divisor, &rest);
}

uint64_t __umoddi3(uint64_t value, uint64_t divisor) {
    uint64_t rest;
    long_division(value, divisor, &rest);
    return rest;
}

int64_t __divdi3(int64_t value, int64_t divisor) {
    uint64_t size = __udivdi3(value < 0 ? -(uint64_t)value : value, divisor < 0 ? -(uint64_t)divisor : divisor);
    return (value < 0) == (divisor < 0) ? size : -size;
}
