
// =================================================================================================
// The calls in cellgauge.h
// =================================================================================================

void cellgauge_save(cellgauge *gauge, cellgauge_memory *memory) {
    memset(memory, 0, sizeof *memory);
    memory->cell_tag = state_of(gauge)->settings.cell_tag;
    remember(state_of(gauge), memory->ints);
}

bool cellgauge_restore(cellgauge *gauge, const cellgauge_memory *memory) {
    State *state = state_of(gauge);
    // One that version 0.2 stored is shorter, and whatever follows it is not read.
    int32_t ints[CHECK_BUFFER_INTS] = {0};
    int32_t count = memory->ints[AT_VERSION] < 0 ? MEMORY_INTS : SHORT_MEMORY_INTS;
    memcpy(ints, memory->ints, (size_t)count * sizeof *ints);
    if (!gauge->tables || memory->cell_tag != state->settings.cell_tag || !is_sound(ints, count)) {
        return false;
    }
    cellgauge_start(gauge, gauge->tables, -1, state->cells.count);
    resume_from(state, gauge->outputs.by_place, ints, count);
    return true;
}
