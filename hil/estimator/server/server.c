// The board's end of docs/protocol.md, around an estimator in C. The processor is little-endian.
#include <string.h>

#include "board.h"
#include "estimator.h"

enum { HELLO = 1, START, SAMPLES, MEMORY, RESTORE, PACK = 8, COST, REPLY = 0x80, REFUSAL = 0xFF };
enum { VERSION = 1, HEADER = 4, CRC = 2, LONGEST_REQUEST = 422, LONGEST_REPLY = 680 };
enum { FLAG = 0x7E, ESCAPE = 0x7D, FLIP = 0x20, LAST_CONTROL = 0x13 };
enum { READINGS = 6, OUTPUTS = 21, MOST_CELLS = 24, TICKS_MASK = 0x3FFFFFFF };
enum { NOT_GIVEN = -(1 << 30), NO_MEMORY = ESTIMATOR_MOST_MEMORY_BYTES + 1 };
enum { HAS_SWITCHES = 1 << 29, HAS_NO_FLAGS = 1 << 28, CHARGE_CLOSED = 1 << 27 };
enum { DISCHARGE_CLOSED = 1 << 26 };

extern const char estimator_name[];
struct estimator_switches estimator_switches;
struct estimator_readings estimator_readings;
struct estimator_outputs estimator_outputs;

static uint8_t request[LONGEST_REQUEST], reply[LONGEST_REPLY], memory[LONGEST_REQUEST];
static size_t reply_length, memory_length;
static estimator_pack pack;
static int32_t saved_mpct, clock_ms, steps, spent_us;
static int is_started, has_begun;  // the estimator begins at the first voltage

__attribute__((weak)) size_t estimator_save(uint8_t *bytes) {
    (void)bytes;
    return NO_MEMORY;
}

__attribute__((weak)) void estimator_restore(const uint8_t *bytes, size_t length) {
    (void)bytes, (void)length;
}

static uint16_t crc16(const uint8_t *bytes, size_t length) {
    uint16_t crc = 0xFFFF;
    while (length--) {
        uint8_t mixed = (crc >> 8) ^ *bytes++;
        mixed ^= mixed >> 4;
        crc = (crc << 8) ^ (mixed << 12) ^ (mixed << 5) ^ mixed;
    }
    return crc;
}

static void put(const void *bytes, size_t length) {
    memcpy(reply + reply_length, bytes, length);
    reply_length += length;
}

static void put_text(const char *text) {
    put(text, strlen(text));
}

static void put_number(uint32_t number) {
    if (number >= 10) {
        put_number(number / 10);
    }
    put(&"0123456789"[number % 10], 1);
}

static void send_reply(void) {
    static uint8_t wire[2 * LONGEST_REPLY + 2];
    uint16_t crc = crc16(reply, reply_length);
    size_t length = 0;
    reply[reply_length] = crc >> 8;
    reply[reply_length + 1] = crc & 0xFF;
    wire[length++] = FLAG;
    for (size_t at = 0; at < reply_length + CRC; at++) {
        uint8_t byte = reply[at];
        if ((byte && byte <= LAST_CONTROL) || byte == ESCAPE || byte == FLAG) {
            wire[length++] = ESCAPE;
            byte ^= FLIP;
        }
        wire[length++] = byte;
    }
    wire[length++] = FLAG;
    board_write(wire, length);
}

static void refuse(const char *reason) {
    reply[1] = REFUSAL;
    reply_length = HEADER;
    put_text(reason);
}

void report_a_crash(const char *cause) {
    refuse(estimator_name);
    put_text(", at sample ");
    put_number(steps);
    put_text(": it crashed, with ");
    put_text(cause);
    send_reply();
}

static int32_t int_at(size_t index) {
    int32_t value;
    memcpy(&value, request + HEADER + 4 * index, 4);
    return value;
}

static int32_t soc_shown_by(int32_t current_ma, int32_t voltage_mv, int32_t temperature_dc) {
    int32_t row = temperature_dc < -200 ? 0 : temperature_dc > 400 ? 6 : (temperature_dc + 250) / 100;
    int64_t drop_nv = (int64_t)current_ma * pack.r0_uohm[row];
    int64_t ocv_mv = voltage_mv + drop_nv / 1000000 - (drop_nv % 1000000 < 0);
    for (int pct = 0; pct < 100; pct++) {
        int32_t low = pack.ocv_mv[pct], high = pack.ocv_mv[pct + 1];
        if (ocv_mv < high) {
            return 1000 * pct + (ocv_mv > low ? 1000 * (ocv_mv - low) / (high - low) : 0);
        }
    }
    return 100000;
}

static void begin(int32_t current_ma, int32_t voltage_mv, int32_t temperature_dc) {
    const int32_t not_given = NOT_GIVEN;
    for (size_t at = 0; at < sizeof estimator_outputs; at += 4) {
        memcpy((uint8_t *)&estimator_outputs + at, &not_given, 4);
    }
    estimator_switches.may_discharge = estimator_switches.may_charge = NOT_GIVEN;
    pack.is_soc_saved = saved_mpct >= 0;
    pack.soc_mpct = saved_mpct >= 0 ? saved_mpct : soc_shown_by(current_ma, voltage_mv, temperature_dc);
    estimator_start(&pack);
    if (memory_length) {
        estimator_restore(memory, memory_length);
    }
    has_begun = 1;
}

// A switch that it does not have is always closed.
static int32_t with_switches(int32_t flags) {
    const struct estimator_switches *given = &estimator_switches;
    if (given->may_discharge == NOT_GIVEN && given->may_charge == NOT_GIVEN) {
        return flags;
    }
    flags = flags == NOT_GIVEN ? HAS_NO_FLAGS : flags & (DISCHARGE_CLOSED - 1);
    flags |= given->may_discharge ? DISCHARGE_CLOSED : 0;
    return flags | HAS_SWITCHES | (given->may_charge ? CHARGE_CLOSED : 0);
}

static void step(size_t first) {
    int32_t dt_ms = ((uint32_t)int_at(first) - (uint32_t)clock_ms) & TICKS_MASK;
    int32_t current_ma = int_at(first + 1), voltage_mv = int_at(first + 2);
    int32_t temperature_dc = int_at(first + 3), cells = estimator_readings.measured_cells;
    clock_ms = int_at(first);
    steps++;
    estimator_readings.speed_mm_s = int_at(first + 4);
    estimator_readings.current_ua = int_at(first + 5);
    for (int cell = 0; cell < cells; cell++) {
        estimator_readings.cell_mv[cell] = int_at(first + READINGS + cell);
    }
    if (!has_begun) {
        begin(current_ma, voltage_mv, temperature_dc);
    }
    uint32_t start_us = board_clock_us();
    int32_t soc_mpct = estimator_step(dt_ms, current_ma, voltage_mv, temperature_dc);
    spent_us = (spent_us + board_clock_us() - start_us) & TICKS_MASK;
    estimator_outputs.soc_mpct = soc_mpct;
    int32_t flags = estimator_outputs.flags;
    estimator_outputs.flags = with_switches(flags);
    put(&estimator_outputs, 4 * (OUTPUTS + cells));
    estimator_outputs.flags = flags;
}

static void take_samples(size_t length) {
    size_t cells = estimator_readings.measured_cells, count = length / 4 / (READINGS + cells);
    if (!count || length != 4 * count * (READINGS + cells)
            || HEADER + 4 * count * (OUTPUTS + cells) + CRC > LONGEST_REPLY) {
        refuse("it cannot use the request");
        return;
    }
    for (size_t sample = 0; sample < count; sample++) {
        step(sample * (READINGS + cells));
    }
}

static void give_the_memory(void) {
    size_t length = has_begun ? estimator_save(memory) : memory_length;
    if (length > ESTIMATOR_MOST_MEMORY_BYTES) {
        refuse("it has no estimator_save, or that gives too much");
    } else {
        put(memory, length);
    }
}

static void answer(size_t length) {
    uint8_t kind = request[1];
    memcpy(reply, request, reply_length = HEADER);
    reply[0] = VERSION;
    reply[1] = kind | REPLY;
    if (request[0] != VERSION) {
        refuse("it speaks another version of the protocol");
    } else if (kind == HELLO) {
        put_text("PACK" SERVER_VERSION " ");
        put_text(estimator_name);
        put_text(board_name);
        put_text(", takes limits");
    } else if (kind == PACK && length >= 4 && (uint32_t)int_at(0) + 0ull + length / 4 - 1 <= sizeof pack / 4) {
        memcpy((uint8_t *)&pack + 4 * int_at(0), request + HEADER + 4, length - 4);
    } else if (kind == START && length == 16 && (uint32_t)int_at(1) <= MOST_CELLS) {
        saved_mpct = int_at(0);
        estimator_readings.measured_cells = int_at(1);
        clock_ms = int_at(3);
        is_started = 1;
        has_begun = memory_length = steps = spent_us = 0;
    } else if (!is_started) {
        refuse("it has been reset");
    } else if (kind == SAMPLES) {
        take_samples(length);
    } else if (kind == MEMORY) {
        give_the_memory();
    } else if (kind == RESTORE) {
        memcpy(memory, request + HEADER, memory_length = length);
        has_begun = 0;
    } else if (kind == COST) {
        put(&spent_us, 4);
    } else {
        refuse("it cannot use the request");
    }
}

// Returns the length of the next sound request's payload.
static size_t receive(void) {
    size_t length = 0;
    for (uint8_t flip = 0;;) {
        uint8_t byte = board_read();
        if (byte == FLAG) {
            if (length >= HEADER + CRC && length <= LONGEST_REQUEST && !crc16(request, length)
                    && request[1] < REPLY) {
                return length - HEADER - CRC;
            }
            length = 0;
        } else if (byte != ESCAPE && length++ < LONGEST_REQUEST) {
            request[length - 1] = byte ^ flip;
        }
        flip = byte == ESCAPE ? FLIP : 0;
    }
}

void serve(void) {
    for (int last_samples = -1;;) {
        size_t length = receive();
        int sequence = request[1] == SAMPLES ? request[2] | request[3] << 8 : -1;
        // A host repeats a request whose reply was lost, and a sample must not count twice.
        if (sequence < 0 || sequence != last_samples) {
            answer(length);
        }
        last_samples = sequence;
        send_reply();
    }
}
