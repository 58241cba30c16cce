// What the translated source calls, done in the way that suits each processor. All of it gives
// exactly the results of Python and of bms_core/arithmetic/fixed.py.
#include <stdint.h>

#define OUT_OF_LINE __attribute__((noinline, unused))

static inline int32_t magnitude(int32_t value) {
    return value < 0 ? -value : value;
}

static inline int32_t shift_left(int32_t value, int32_t bits) {
    return (int32_t)((uint32_t)value << bits);
}

#ifdef __XTENSA__
// The ESP32, S2 and S3 have these instructions, but the ESP8266 that this compiler is for has not.
#define INSTRUCTION(name, a, b) \
    ({ int32_t result; __asm__(name " %0, %1, %2" : "=r"(result) : "r"(a), "r"(b)); result; })
#define UNSIGNED_QUOTIENT(a, b) INSTRUCTION("quou", a, b)
#define min(a, b) INSTRUCTION("min", a, b)
#define max(a, b) INSTRUCTION("max", a, b)
#else
#define UNSIGNED_QUOTIENT(a, b) ((a) / (b))

static inline int32_t min(int32_t a, int32_t b) {
    return a < b ? a : b;
}

static inline int32_t max(int32_t a, int32_t b) {
    return a > b ? a : b;
}
#endif

#ifdef __ARM_ARCH_6M__
// In armv6m.s.
#define PURE __attribute__((const))
PURE int32_t mul(int32_t a, int32_t b), product(int32_t a, int32_t b);
PURE int32_t divide(int32_t a, int32_t b), floor_divide(int32_t value, int32_t divisor);
PURE int32_t square_root(int32_t value), clamp(int32_t value, int32_t low, int32_t high);
#else
static OUT_OF_LINE int32_t floor_divide(int32_t value, int32_t divisor) {
    uint32_t sign = value < 0 ? UINT32_MAX : 0;
    return (int32_t)(UNSIGNED_QUOTIENT((uint32_t)value ^ sign, (uint32_t)divisor) ^ sign);
}
#endif

#if !defined(__ARM_ARCH_6M__) && !defined(__XTENSA__)
static OUT_OF_LINE int32_t mul(int32_t a, int32_t b) {
    return (int32_t)(((int64_t)a * b + (1 << 23)) >> 24);
}

static OUT_OF_LINE int32_t product(int32_t a, int32_t b) {
    int64_t exact = ((int64_t)a * b + (1 << 23)) >> 24;
    return exact > (4 << 24) ? (4 << 24) : exact < -(4 << 24) ? -(4 << 24) : (int32_t)exact;
}
#endif
