// Takes a pack's tables from the bytes of a tables.bin. docs/formats.md has their layout.
#include <string.h>

#include "cellgauge.h"

enum { HEADER_BYTES = 14, CRC_BYTES = 2, CURVE_WORDS = 73, WORDS_PER_POINT = 10 };
enum { NEWEST_VERSION = 3, V2_SETTINGS = 48, USUAL_VOLTAGE_GAIN_SIGMA = 83886 };

static uint32_t number_at(const uint8_t *bytes, size_t length) {
    uint32_t number = 0;
    while (length--) {
        number = number << 8 | bytes[length];
    }
    return number;
}

static uint16_t crc16(const uint8_t *bytes, size_t length) {
    uint16_t crc = 0xFFFF;
    while (length--) {
        uint8_t mixed = (uint8_t)((crc >> 8) ^ *bytes++);
        mixed ^= mixed >> 4;
        crc = (uint16_t)((crc << 8) ^ (mixed << 12) ^ (mixed << 5) ^ mixed);
    }
    return crc;
}

bool cellgauge_load(cellgauge_tables *tables, const void *image, size_t length) {
    const uint8_t *bytes = (const uint8_t *)image;
    const uint16_t one = 1;  // the words are used where they are, so the order of bytes must suit
    if (!bytes || (uintptr_t)image & 1 || !*(const uint8_t *)&one || length < HEADER_BYTES
            || memcmp(bytes, "CGTB", 4)) {
        return false;
    }
    size_t version = number_at(bytes + 4, 2), settings = number_at(bytes + 6, 2);
    size_t words = number_at(bytes + 8, 2), first_word = HEADER_BYTES + 4 * settings;
    size_t whole = first_word + 2 * words + CRC_BYTES, all = sizeof tables->settings / 4;
    // `length` may be that of a larger part of the flash.
    if (version < 2 || version > NEWEST_VERSION || settings != (version == 2 ? V2_SETTINGS : all)
            || whole > length || crc16(bytes, whole)) {
        return false;
    }
    size_t socs = number_at(bytes + HEADER_BYTES, 4);
    size_t temperatures = number_at(bytes + HEADER_BYTES + 4, 4);
    if (socs > CELLGAUGE_MOST_SOC_KNOTS || temperatures > words
            || words != CURVE_WORDS + socs + (2 + WORDS_PER_POINT * socs) * temperatures) {
        return false;
    }
    memset(tables->settings, 0, sizeof tables->settings);
    tables->settings[V2_SETTINGS] = USUAL_VOLTAGE_GAIN_SIGMA;
    memcpy(tables->settings, bytes + HEADER_BYTES, 4 * settings);
    tables->words = (const uint16_t *)(const void *)(bytes + first_word);
    return true;
}
