/** No machine has this much address space, and yet it is a valid length. */
const TOO_MANY_BYTES = 2 ** 52;

/**
 * Runs a full collection, which takes some 15 ms for a small heap: V8 collects all that it can before it lets an
 * allocation fail. A large buffer that does fit leads only to a minor collection, and `gc()` needs a flag.
 */
export function collectGarbage(): void {
  try {
    new ArrayBuffer(TOO_MANY_BYTES);
  } catch { /* As intended. */ }
}
