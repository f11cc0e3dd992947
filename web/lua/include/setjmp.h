/* Lua's errors, as JavaScript exceptions.
 *
 * WebAssembly has no jumps, and its own exceptions differ between the runtimes in use. Lua has one
 * `if (_setjmp(b) == 0) { (*f)(L, ud); }`, in luaD_rawrunprotected, and a jump always goes to the
 * innermost. So this has the host make that call inside a `try`, and then skips the block.
 */
#pragma once

typedef int jmp_buf;

__attribute__((import_module("russet"), import_name("attempt")))
void russet_attempt(void *function, void *state, void *argument);

__attribute__((import_module("russet"), import_name("raise"), noreturn))
void russet_raise(void);

#define _setjmp(buffer) (russet_attempt(f, L, ud), 1)
#define _longjmp(buffer, value) russet_raise()
