
typedef char state_fits[sizeof(State) == sizeof(((cellgauge *)0)->state) ? 1 : -1];
typedef char settings_fit[sizeof(Settings) == sizeof(((cellgauge_tables *)0)->settings) ? 1 : -1];

static inline State *state_of(cellgauge *gauge) {
    return (State *)gauge->state;
}
