
// What `bms replay` calls. It follows the core's functions, in one file.

int32_t host_enter(State *state, int32_t *out, const uint16_t *words, int32_t *ints) {
    return enter(state, out, words, ints);
}

// Each row is a Reading and then the measured cells' mV, and gives a row of outputs: the first
// ones, the measured cells' SOCs, and the later ones. `extremes` is NULL, or has four for each row.
void host_play(State *state, int32_t *out, const uint16_t *words, int32_t *rows,
               const int32_t *extremes, int32_t *results, size_t count) {
    size_t readings = sizeof(Reading) / sizeof *rows, cells = state->cells.count;
    size_t outputs = FIRST_CELL_SOC_MPCT + cells, later = OUTPUT_COUNT - CAPACITY_SIGMA_MPCT;
    for (; count; count--, rows += readings + cells, results += outputs + later) {
        memcpy(&state->reading, rows, sizeof(Reading));
        if (extremes) {
            state->extremes = (Extremes){extremes[0], extremes[1], extremes[2], extremes[3], 1, 1};
            extremes += 4;
        }
        enter(state, out, words, rows + readings);
        memcpy(results, out, outputs * sizeof *out);
        memcpy(results + outputs, out + CAPACITY_SIGMA_MPCT, later * sizeof *out);
    }
}

static char *put_digits(char *text, uint32_t number) {
    char digits[10], *next = digits;
    do {
        *next++ = '0' + number % 10;
    } while (number /= 10);
    while (next > digits) {
        *text++ = *--next;
    }
    return text;
}

// Adds a row of outputs to each of `lines`, as CSV, and returns the length of that text. Each
// column is given by its place in the row, and by whether it counts thousandths.
size_t host_format(char *start, const char *lines, const int32_t *rows, size_t count, size_t width,
                   const int32_t (*columns)[2], size_t column_count) {
    char *text = start;
    for (; count--; rows += width, *text++ = *lines++) {
        while (*lines != '\n') {
            *text++ = *lines++;
        }
        for (size_t column = 0; column < column_count; column++) {
            int32_t value = rows[columns[column][0]], is_scaled = columns[column][1];
            uint32_t size = value < 0 ? -(uint32_t)value : (uint32_t)value;
            *text++ = ',';
            *text = '-';
            text = put_digits(text + (value < 0), is_scaled ? size / 1000 : size);
            if (is_scaled && size % 1000) {
                *text++ = '.';
                for (uint32_t rest = size % 1000; rest; rest = rest % 100 * 10) {
                    *text++ = '0' + rest / 100;
                }
            }
        }
    }
    return text - start;
}
