/* Lua 5.1 as one unit, so that the compiler can inline across its files.
 *
 * Lua's sources are included as they are, without the libraries that reach the system. Where a part
 * is replaced, a macro gives the original another name, and a file of this folder has the new one.
 */

/* Makes every function that is not in Lua's API static. */
#define luaall_c
#define LUA_CORE
#define LUA_LIB

/* The table of strings would otherwise shrink and grow again in each cycle of the collector. */
#define MINSTRTABSIZE 4096

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "lua.h"
#include "lauxlib.h"

#include "numbers.h"

#include "lapi.h"
#include "ldo.h"
#include "lgc.h"
#include "lstate.h"
#include "lstring.h"
#include "ltable.h"
#include "lvm.h"

/* Every global and every function of a library is read through a view, which takes two lookups. */
#define ALWAYS_INLINE static inline __attribute__((always_inline))
ALWAYS_INLINE const TValue *luaH_getstr(Table *table, TString *key);
ALWAYS_INLINE const TValue *luaH_get(Table *table, const TValue *key);
ALWAYS_INLINE void luaV_gettable(lua_State *L, const TValue *table, TValue *key, StkId value);

/* These are small, and most of what their instructions of the virtual machine do. */
ALWAYS_INLINE int luaV_equalval(lua_State *L, const TValue *one, const TValue *other);
ALWAYS_INLINE int luaV_lessthan(lua_State *L, const TValue *one, const TValue *other);
ALWAYS_INLINE int luaD_poscall(lua_State *L, StkId first_result);
ALWAYS_INLINE Node *mainposition(const Table *table, const TValue *key);

#include "lapi.c"
#include "ldebug.c"
#include "ldump.c"
#include "lfunc.c"
#include "lmem.c"
#include "lobject.c"
#include "lopcodes.c"
#include "lstate.c"
#include "ltable.c"
#include "ltm.c"
#include "lundump.c"
#include "lzio.c"

#include "collector.h"
#include "compiler.h"
#include "execution.h"
#include "text.h"

#include "lbaselib.c"
#include "lmathlib.c"
#include "ltablib.c"

#undef sprintf
#define sprintf format_item
#include "search.h"

#include "access.h"
