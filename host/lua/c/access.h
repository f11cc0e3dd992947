/* What Rust needs beyond Lua's API. `src/machine/raw.rs` declares and describes each function. */

#include <stddef.h>

/* Rust reads these fields itself, so it has a copy of their layout. */
_Static_assert(offsetof(lua_State, top) == 2 * sizeof(void *), "see Thread");
_Static_assert(offsetof(lua_State, base) == 3 * sizeof(void *), "see Thread");
_Static_assert(offsetof(TValue, tt) == sizeof(double), "see StackValue");
_Static_assert(offsetof(TString, tsv.len) == sizeof(void *) + 8, "see StringHead");
_Static_assert(sizeof(TString) == 2 * sizeof(void *) + 8, "see StringHead");

const TValue *russet_upvalues(lua_State *L) {
    return curr_func(L)->c.upvalue;
}

int russet_has_metatable(const Table *table) {
    return table->metatable != NULL;
}

int russet_has_hash_part(const Table *table) {
    return table->node != dummynode;
}

const TValue *russet_get_element(Table *table, int position) {
    return luaH_getnum(table, position);
}

const TValue *russet_get_field(lua_State *L, Table *table, const char *name, size_t len) {
    return luaH_getstr(table, luaS_newlstr(L, name, len));
}

void russet_set_field(lua_State *L, Table *table, const char *name, size_t len) {
    TValue key;
    setsvalue(L, &key, luaS_newlstr(L, name, len));

    const TValue *value = L->top - 1;
    setobj2t(L, luaH_set(L, table, &key), value);
    luaC_barriert(L, table, value);
    L->top -= 1;
}

int russet_count_elements(Table *table) {
    int count = 0;
    while (count < MAX_INT && !ttisnil(luaH_getnum(table, count + 1))) {
        count += 1;
    }
    return count;
}

int russet_push_entry(lua_State *L, const Table *table, int cursor) {
    StkId key = L->top;
    StkId value = L->top + 1;

    for (; cursor < table->sizearray; cursor += 1) {
        if (!ttisnil(&table->array[cursor])) {
            setnvalue(key, cursor + 1);
            setobj2s(L, value, &table->array[cursor]);
            L->top += 2;
            return cursor + 1;
        }
    }

    for (; cursor - table->sizearray < sizenode(table); cursor += 1) {
        Node *node = gnode(table, cursor - table->sizearray);
        if (!ttisnil(gval(node))) {
            setobj2s(L, key, key2tval(node));
            setobj2s(L, value, gval(node));
            L->top += 2;
            return cursor + 1;
        }
    }
    return 0;
}

int russet_measure(const Table *table, double *highest) {
    int count = 0;
    int last_position = 0;
    for (int index = 0; index < table->sizearray; index += 1) {
        if (!ttisnil(&table->array[index])) {
            count += 1;
            last_position = index + 1;
        }
    }

    int has_other_key = 0;
    *highest = last_position;
    for (int index = 0; index < sizenode(table); index += 1) {
        Node *node = gnode(table, index);
        if (ttisnil(gval(node))) {
            continue;
        }
        count += 1;

        double key = ttisnumber(key2tval(node)) ? nvalue(key2tval(node)) : 0;
        if (key < 1 || key - floor(key) != 0) {
            has_other_key = 1;
        } else if (key > *highest) {
            *highest = key;
        }
    }

    if (has_other_key) {
        *highest = -1;
    }
    return count;
}
