/* Calls and the virtual machine, with a hook that counts steps instead of instructions.
 *
 * A step is a jump, or a call of a function that is written in Lua. Code cannot run for long
 * without either, and all other instructions are spared the count.
 */

static inline int is_hook_due(lua_State *L) {
    if (__builtin_expect(--L->hookcount > 0, 1)) {
        return 0;
    }
    L->hookcount = L->basehookcount;
    return 1;
}

/* `luaD_precall` calls the hook if this mask has any bit of the thread's. `cl` is its callee. */
#undef LUA_MASKCALL
#define LUA_MASKCALL (!cl->isC && is_hook_due(L) ? LUA_MASKCOUNT : 0)
#include "ldo.c"

/* Calls the hook after a jump to `pc`, and returns where `ra` then is: the stack may move. */
static __attribute__((noinline, cold))
StkId hook_jump(lua_State *L, const Instruction *pc, StkId ra) {
    /* An error names the line before `savedpc`. A test's jump lands one short of its target. */
    const Instruction *first = curr_func(L)->l.p->code;
    L->savedpc = (pc < first ? first : pc) + 1;

    ptrdiff_t offset = savestack(L, ra);
    luaD_callhook(L, LUA_HOOKCOUNT, -1);
    return restorestack(L, offset);
}

/* `luaV_execute` has this after each jump, where `pc`, `ra` and `base` are its own variables. */
#undef luai_threadyield
#define luai_threadyield(L)        \
    if (is_hook_due(L)) {          \
        ra = hook_jump(L, pc, ra); \
        base = L->base;            \
    }

/* With these masks empty, `luaV_execute` has no test before each instruction. */
#undef LUA_MASKLINE
#undef LUA_MASKCOUNT
#define LUA_MASKLINE 0
#define LUA_MASKCOUNT 0
#include "lvm.c"
