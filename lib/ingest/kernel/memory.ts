/** Memory is handed out from the bottom up, and all of it is taken back for the next block. */

/** Loads and stores of 16 bytes may run this far past the end of anything. */
const SLACK: usize = 32;

export let top: usize = 0;

export function reset(): void {
  top = (__heap_base + 15) & ~15;
}

/** @inline */
export function ensure(end: usize): void {
  const missing = <i32> ((end + SLACK) >> 16) + 1 - memory.size();
  if (missing > 0 && memory.grow(missing) < 0) unreachable();
}

export function allocate(bytes: usize): usize {
  const start = top;
  top = (start + bytes + SLACK + 15) & ~15;
  ensure(top);
  return start;
}
