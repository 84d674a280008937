/**
 * A stack overflow can strike at any call, also between taking a lock and releasing it. So an operation first
 * makes sure that there is room, and overflows before it has changed anything.
 */

/** With 8 bytes each, this is more than the 40 kB that V8 needs to compile a function at its first call. */
const ARGUMENTS = 6000;

let probe: (() => void) | undefined;

/**
 * V8 checks on entry that the stack has room for a function's largest call, even one that is never made. So
 * this takes some 9 ns, and writes nothing to the stack.
 *
 * @throws {RangeError} If the stack is nearly full.
 */
export function requireStackRoom(): void {
  // Only now, since compiling it takes a millisecond.
  (probe ??= new Function("never", `if (never) never(${"0,".repeat(ARGUMENTS)});`) as () => void)();
}
