/** Each thread has an instance of the kernel, so a global is private to its thread. */

export let workspace: usize = 0;

/** Returns this instance its workspace, which no other thread may use at the same time. */
export function useWorkspace(start: usize): void {
  workspace = start;
}
