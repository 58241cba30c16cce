// What the generated glue of every package shares.
#include "py/dynruntime.h"

#define HIDDEN __attribute__((visibility("hidden")))

static void *items_of(mp_obj_t array) {
    mp_buffer_info_t buffer;
    mp_get_buffer_raise(array, &buffer, MP_BUFFER_READ);
    return buffer.buf;
}

// The function object is put on the heap. A constant one would be in the module's data, and on an
// ESP32 nothing but the code points at that, so the collector of MicroPython 1.23 could free it.
static void store(qstr name, mp_fun_var_t call, size_t arguments) {
    mp_obj_fun_builtin_var_t *function = m_malloc(sizeof *function);
    function->base.type = mp_fun_table.type_fun_builtin_var;
    function->sig = MP_OBJ_FUN_MAKE_SIG(arguments, arguments, false);
    function->fun.var = call;
    mp_store_global(name, MP_OBJ_FROM_PTR(function));
}
