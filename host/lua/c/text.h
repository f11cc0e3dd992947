/* Interning and joining strings. */

#define luaS_newlstr intern_by_sample
static TString *intern_by_sample(lua_State *L, const char *bytes, size_t len);
#include "lstring.c"
#undef luaS_newlstr

/* This is in `src/machine/exports.rs`. */
unsigned int russet_hash(const char *bytes, size_t len);

/* The order of a table's keys follows from their hashes, and shows in `cjson.encode`. So a string
 * that is short enough to be a usual key, such as a UUID, gets the hash that it has in Redis. */
#define MAX_USUAL_KEY_LEN 40

/* Lua's own hash reads at most 32 bytes, so long strings that are alike would all collide. */
static inline unsigned int hash_whole(const char *bytes, size_t len) {
    if (len > MAX_USUAL_KEY_LEN) {
        return russet_hash(bytes, len);
    }

    const unsigned char *start = (const unsigned char *)bytes;
    unsigned int hash = len;
    for (const unsigned char *byte = start + len; byte != start;) {
        byte -= 1;
        hash ^= (hash << 5) + (hash >> 2) + *byte;
    }
    return hash;
}

static TString *luaS_newlstr(lua_State *L, const char *bytes, size_t len) {
    global_State *global = G(L);
    unsigned int hash = hash_whole(bytes, len);

    GCObject *object = global->strt.hash[hash & (global->strt.size - 1)];
    while (object != NULL) {
        TString *string = &object->ts;
        if (string->tsv.hash == hash && string->tsv.len == len &&
            memcmp(getstr(string), bytes, len) == 0) {
            break;
        }
        object = object->gch.next;
    }
    if (object == NULL) {
        return newlstr(L, bytes, len, hash);
    }

    /* The string may be garbage that the collector has yet to sweep. */
    if (isdead(global, object)) {
        changewhite(object);
    }
    return &object->ts;
}

#define luaL_addlstring add_bytewise
static void add_bytewise(luaL_Buffer *buffer, const char *bytes, size_t len);
#include "lauxlib.c"
#undef luaL_addlstring

/* `string.rep`, `string.format` and `string.gsub` add to their results with this. */
void luaL_addlstring(luaL_Buffer *buffer, const char *bytes, size_t len) {
    while (len > 0) {
        if (bufffree(buffer) == 0) {
            luaL_prepbuffer(buffer);
        }

        size_t piece = len < bufffree(buffer) ? len : bufffree(buffer);
        memcpy(buffer->p, bytes, piece);
        buffer->p += piece;
        bytes += piece;
        len -= piece;
    }
}
