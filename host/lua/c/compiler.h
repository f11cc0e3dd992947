/* The compiler, with less work for each character and each name. */

#include "llex.h"

ALWAYS_INLINE void save(LexState *lexer, int character);
#include "llex.c"
#include "lcode.c"

/* Each function has a table of its names and constants, which is rebuilt whenever it doubles. */
#define MIN_NAMES 8
#define MAX_FORESEEN_NAMES 64
#define SOURCE_BYTES_PER_NAME 24

static int foresee_names(const LexState *lexer, const FuncState *function) {
    size_t names = lexer->z->n / SOURCE_BYTES_PER_NAME;

    /* The rest of the source says little about an inner function. */
    if (function->prev != NULL || names < MIN_NAMES) {
        return MIN_NAMES;
    }
    return names < MAX_FORESEEN_NAMES ? names : MAX_FORESEEN_NAMES;
}

/* Only `open_func` makes a table, and `ls` and `fs` are its own variables. */
#define luaH_new(L, elements, fields) luaH_new(L, elements, foresee_names(ls, fs))
#include "lparser.c"
#undef luaH_new
