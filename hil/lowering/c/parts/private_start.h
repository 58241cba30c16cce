#include "cellgauge.h"

#include <limits.h>
#include <string.h>

// C leaves these to the compiler, though all of today's agree. A build fails where one does not.
typedef char int_has_32_bits[INT_MAX >= 2147483647 ? 1 : -1];
typedef char right_shift_keeps_the_sign[(-3 >> 1) == -2 ? 1 : -1];
typedef char unsigned_converts_by_wrapping[(int32_t)UINT32_MAX == -1 ? 1 : -1];

// Left to itself, gcc -Os copies these small functions so often that the code grows by 1 kB.
#if defined(__GNUC__) && defined(__OPTIMIZE_SIZE__)
#define OUT_OF_LINE __attribute__((noinline, unused))
#else
#define OUT_OF_LINE inline
#endif

static inline int32_t min(int32_t a, int32_t b) {
    return a < b ? a : b;
}

static inline int32_t max(int32_t a, int32_t b) {
    return a > b ? a : b;
}

static inline int32_t magnitude(int32_t value) {
    return value < 0 ? -value : value;
}

// Python's <<, which may shift a negative number.
static inline int32_t shift_left(int32_t value, int32_t bits) {
    return (int32_t)((uint32_t)value << bits);
}

// Python's //, which rounds down. The divisor is above 0.
static OUT_OF_LINE int32_t floor_divide(int32_t value, int32_t divisor) {
    uint32_t sign = value < 0 ? UINT32_MAX : 0;
    return (int32_t)((((uint32_t)value ^ sign) / (uint32_t)divisor) ^ sign);
}

// On a 64-bit processor, these give the same results as fixed.py's own, and sooner.
#ifndef CELLGAUGE_WIDE_ARITHMETIC
#if UINTPTR_MAX > UINT32_MAX
#define CELLGAUGE_WIDE_ARITHMETIC 1
#else
#define CELLGAUGE_WIDE_ARITHMETIC 0
#endif
#endif

#if CELLGAUGE_WIDE_ARITHMETIC
static inline int32_t mul(int32_t a, int32_t b) {
    return (int32_t)(((int64_t)a * b + (1 << 23)) >> 24);
}

static inline int32_t product(int32_t a, int32_t b) {
    int64_t exact = ((int64_t)a * b + (1 << 23)) >> 24;
    return exact > (4 << 24) ? (4 << 24) : exact < -(4 << 24) ? -(4 << 24) : (int32_t)exact;
}

static inline int32_t divide(int32_t a, int32_t b) {
    return (a >> 5) >= b ? (32 << 24) - 1 : (int32_t)(((uint64_t)a << 24) / (uint32_t)b);
}

// Newton's method, from a power of two above the root.
static inline int32_t square_root(int32_t value) {
    uint64_t square = (uint64_t)value << 24, root = 1 << 12, next;
    for (int32_t rest = value; rest; rest >>= 2) {
        root += root;
    }
    while (value && (next = (root + square / root) >> 1) < root) {
        root = next;
    }
    return value ? (int32_t)root : 0;
}
#endif
