/* The garbage collector, with a longer pause while the heap is small. */

#define luaC_step step_collector
static void step_collector(lua_State *L);
#include "lgc.c"
#undef luaC_step

/* Each cycle marks all the libraries and scripts, which a short script's garbage does not repay.
 * This is a quarter of the lowest `lua-memory-limit`, towards which garbage counts. */
#define MIN_GARBAGE_PER_CYCLE (256 * 1024)

static void luaC_step(lua_State *L) {
    global_State *global = G(L);
    step_collector(L);

    lu_mem earliest_start = global->estimate + MIN_GARBAGE_PER_CYCLE;
    if (global->gcstate == GCSpause && global->GCthreshold < earliest_start) {
        global->GCthreshold = earliest_start;
    }
}
