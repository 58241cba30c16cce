// Files in RAM outside the heap, with the few calls that mpremote, import and the firmware need.
#include <string.h>

#include "py/builtin.h"
#include "py/lexer.h"
#include "py/mperrno.h"
#include "py/runtime.h"
#include "py/stream.h"

#include "chip.h"

typedef struct {
    char name[48];
    bool is_folder;
    size_t size;
    byte data[63 * 1024];
} entry_t;

typedef struct {
    mp_obj_base_t base;
    entry_t *entry;
    size_t position;
} file_t;

#define ENTRIES ((entry_t *)file_ram)
#define MOST_ENTRIES 250

static entry_t *find(const char *name) {
    name += name[0] == '/';
    for (entry_t *entry = ENTRIES; entry < ENTRIES + MOST_ENTRIES; entry++) {
        if (!strcmp(entry->name, name)) {
            return entry;
        }
    }
    return NULL;
}

static entry_t *existing(const char *name) {
    entry_t *entry = find(name);
    if (!entry || !entry->name[0]) {
        mp_raise_OSError(MP_ENOENT);
    }
    return entry;
}

static void set_name(entry_t *entry, const char *name) {
    if (!entry || strlen(name) >= sizeof entry->name) {
        mp_raise_OSError(MP_ENOSPC);
    }
    strcpy(entry->name, name + (name[0] == '/'));
}

static entry_t *create(const char *name, bool is_folder) {
    entry_t *entry = find(name) ? find(name) : find("");
    set_name(entry, name);
    entry->is_folder = is_folder;
    entry->size = 0;
    return entry;
}

static mp_uint_t file_read(mp_obj_t self, void *buffer, mp_uint_t size, int *error) {
    file_t *file = MP_OBJ_TO_PTR(self);
    size = file->position < file->entry->size ? MIN(size, file->entry->size - file->position) : 0;
    memcpy(buffer, file->entry->data + file->position, size);
    file->position += size;
    return size;
}

static mp_uint_t file_write(mp_obj_t self, const void *buffer, mp_uint_t size, int *error) {
    entry_t *entry = ((file_t *)MP_OBJ_TO_PTR(self))->entry;
    if (entry->size + size > sizeof entry->data) {
        *error = MP_ENOSPC;
        return MP_STREAM_ERROR;
    }
    memcpy(entry->data + entry->size, buffer, size);
    entry->size += size;
    return size;
}

static mp_uint_t file_ioctl(mp_obj_t self, mp_uint_t request, uintptr_t argument, int *error) {
    return 0;
}

static const mp_rom_map_elem_t file_names[] = {
    { MP_ROM_QSTR(MP_QSTR_read), MP_ROM_PTR(&mp_stream_read_obj) },
    { MP_ROM_QSTR(MP_QSTR_readinto), MP_ROM_PTR(&mp_stream_readinto_obj) },
    { MP_ROM_QSTR(MP_QSTR_write), MP_ROM_PTR(&mp_stream_write_obj) },
    { MP_ROM_QSTR(MP_QSTR_close), MP_ROM_PTR(&mp_stream_close_obj) },
    { MP_ROM_QSTR(MP_QSTR___enter__), MP_ROM_PTR(&mp_identity_obj) },
    { MP_ROM_QSTR(MP_QSTR___exit__), MP_ROM_PTR(&mp_stream___exit___obj) },
};
static MP_DEFINE_CONST_DICT(file_locals, file_names);
static const mp_stream_p_t file_stream = { .read = file_read, .write = file_write, .ioctl = file_ioctl };
static MP_DEFINE_CONST_OBJ_TYPE(file_type, MP_QSTR_FileIO, 0, protocol, &file_stream, locals_dict, &file_locals);

// Every file is binary.
mp_obj_t mp_builtin_open(size_t count, const mp_obj_t *arguments, mp_map_t *keywords) {
    const char *name = mp_obj_str_get_str(arguments[0]);
    file_t *file = mp_obj_malloc(file_t, &file_type);
    char mode = count > 1 ? mp_obj_str_get_str(arguments[1])[0] : 'r';
    file->entry = mode == 'w' || (mode == 'a' && !find(name)) ? create(name, false) : existing(name);
    file->position = 0;
    return MP_OBJ_FROM_PTR(file);
}
MP_DEFINE_CONST_FUN_OBJ_KW(mp_builtin_open_obj, 1, mp_builtin_open);

mp_import_stat_t mp_import_stat(const char *name) {
    entry_t *entry = find(name);
    return !entry ? MP_IMPORT_STAT_NO_EXIST : entry->is_folder ? MP_IMPORT_STAT_DIR : MP_IMPORT_STAT_FILE;
}

void mp_reader_new_file(mp_reader_t *reader, qstr name) {
    entry_t *entry = existing(qstr_str(name));
    mp_reader_new_mem(reader, entry->data, entry->size, 0);
}

mp_lexer_t *mp_lexer_new_from_file(qstr name) {
    mp_reader_t reader;
    mp_reader_new_file(&reader, name);
    return mp_lexer_new(name, reader);
}

static mp_obj_t os_stat(mp_obj_t name) {
    entry_t *entry = existing(mp_obj_str_get_str(name));
    mp_obj_t fields[10];
    for (int index = 0; index < 10; index++) {
        fields[index] = MP_OBJ_NEW_SMALL_INT(index == 6 ? entry->size : 0);
    }
    fields[0] = MP_OBJ_NEW_SMALL_INT(entry->is_folder ? 0x4000 : 0x8000);
    return mp_obj_new_tuple(10, fields);
}
static MP_DEFINE_CONST_FUN_OBJ_1(os_stat_obj, os_stat);

static mp_obj_t os_mkdir(mp_obj_t name) {
    create(mp_obj_str_get_str(name), true);
    return mp_const_none;
}
static MP_DEFINE_CONST_FUN_OBJ_1(os_mkdir_obj, os_mkdir);

static mp_obj_t os_remove(mp_obj_t name) {
    existing(mp_obj_str_get_str(name))->name[0] = 0;
    return mp_const_none;
}
static MP_DEFINE_CONST_FUN_OBJ_1(os_remove_obj, os_remove);

static mp_obj_t os_rename(mp_obj_t old, mp_obj_t new) {
    entry_t *entry = existing(mp_obj_str_get_str(old));
    entry_t *replaced = find(mp_obj_str_get_str(new));
    if (replaced) {
        replaced->name[0] = 0;
    }
    set_name(entry, mp_obj_str_get_str(new));
    return mp_const_none;
}
static MP_DEFINE_CONST_FUN_OBJ_2(os_rename_obj, os_rename);

static mp_obj_t os_listdir(size_t count, const mp_obj_t *arguments) {
    const char *folder = count ? mp_obj_str_get_str(arguments[0]) : "";
    folder += folder[0] == '/';
    size_t length = strlen(folder);
    mp_obj_t names = mp_obj_new_list(0, NULL);
    for (entry_t *entry = ENTRIES; entry < ENTRIES + MOST_ENTRIES; entry++) {
        bool is_within = !length || (!strncmp(entry->name, folder, length) && entry->name[length] == '/');
        const char *name = entry->name + length + (length > 0);
        if (is_within && name[0] && !strchr(name, '/')) {
            mp_obj_list_append(names, mp_obj_new_str(name, strlen(name)));
        }
    }
    return names;
}
static MP_DEFINE_CONST_FUN_OBJ_VAR_BETWEEN(os_listdir_obj, 0, 1, os_listdir);

// Each entry counts as one block.
static mp_obj_t os_statvfs(mp_obj_t path) {
    int unused = 0;
    for (entry_t *entry = ENTRIES; entry < ENTRIES + MOST_ENTRIES; entry++) {
        unused += !entry->name[0];
    }
    mp_obj_t block = MP_OBJ_NEW_SMALL_INT(sizeof ENTRIES->data), free_blocks = MP_OBJ_NEW_SMALL_INT(unused);
    mp_obj_t fields[] = { block, block, MP_OBJ_NEW_SMALL_INT(MOST_ENTRIES), free_blocks, free_blocks };
    return mp_obj_new_tuple(MP_ARRAY_SIZE(fields), fields);
}
static MP_DEFINE_CONST_FUN_OBJ_1(os_statvfs_obj, os_statvfs);

static mp_obj_t os_getcwd(void) {
    return MP_OBJ_NEW_QSTR(MP_QSTR__slash_);
}
static MP_DEFINE_CONST_FUN_OBJ_0(os_getcwd_obj, os_getcwd);

static const mp_rom_map_elem_t os_names[] = {
    { MP_ROM_QSTR(MP_QSTR_listdir), MP_ROM_PTR(&os_listdir_obj) },
    { MP_ROM_QSTR(MP_QSTR_statvfs), MP_ROM_PTR(&os_statvfs_obj) },
    { MP_ROM_QSTR(MP_QSTR_getcwd), MP_ROM_PTR(&os_getcwd_obj) },
    { MP_ROM_QSTR(MP_QSTR_stat), MP_ROM_PTR(&os_stat_obj) },
    { MP_ROM_QSTR(MP_QSTR_mkdir), MP_ROM_PTR(&os_mkdir_obj) },
    { MP_ROM_QSTR(MP_QSTR_remove), MP_ROM_PTR(&os_remove_obj) },
    { MP_ROM_QSTR(MP_QSTR_rmdir), MP_ROM_PTR(&os_remove_obj) },
    { MP_ROM_QSTR(MP_QSTR_rename), MP_ROM_PTR(&os_rename_obj) },
};
static MP_DEFINE_CONST_DICT(os_globals, os_names);
const mp_obj_module_t os_module = { { &mp_type_module }, (mp_obj_dict_t *)&os_globals };
MP_REGISTER_MODULE(MP_QSTR_os, os_module);
