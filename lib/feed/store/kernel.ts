/**
 * The kernel as TypeScript sees it. Each member is described where `../kernel/` defines it. An
 * address comes back signed, so that of a cell, which may lie above 2 GiB, needs `>>> 0`.
 */

export interface Kernel {
  useWorkspace(start: number): void;
  clearTables(): void;

  lastLineStart(start: number, end: number): number;
  afterFeeds(start: number, end: number, count: number): number;

  readonly operationCount: { readonly value: number };
  readonly lineCount: { readonly value: number };
  readonly rewriteAt: { readonly value: number };
  beginSpan(rewrites: number): void;
  scan(from: number, maxCount: number): number;
  record(kind: number, timestamp: number, idLength: number, bodyLength: number): void;

  charged(): number;
  charge(bytes: number): void;
  refund(): void;
  chargeOf(index: number): number;
  chargeFor(length: number): number;
  dealToLanes(): number;
  applyLane(lane: number, limit: number): void;
  applyOne(index: number): void;

  answer(to: number, limit: number, first: number, end: number): number;
  beginSnapshots(text: number): void;
  snapshotLane(lane: number, entries: number): number;
  listSnapshot(to: number, limit: number, entries: number, end: number, spare: number): number;

  newestPost(timestamp: number): number;
  addPost(timestamp: number, body: number, length: number, tail: number): void;
  removePost(timestamp: number): number;
  isSpilling(): number;
  writeTail(from: number, length: number, rest: number): number;
  readTail(first: number, to: number, length: number): number;
  freeChain(first: number): void;
}

/** What the kernel imports: see `../kernel/host.ts`. */
export interface KernelImports {
  parseNumber(start: number, end: number): number;
  formatNumber(value: number, to: number): number;
  flush(end: number): number;
  annexWrite(from: number, length: number): number;
  annexRead(tail: number, to: number, length: number): void;
  annexFree(tail: number): void;
  outOfRoom(): void;
}

/** Makes an instance for one thread, which works in `workspace`. */
export function instantiate(
  module: WebAssembly.Module,
  memory: WebAssembly.Memory,
  workspace: number,
  host: KernelImports,
): Kernel {
  const { exports } = new WebAssembly.Instance(module, { env: { memory }, host: { ...host } });
  const kernel = exports as unknown as Kernel;
  kernel.useWorkspace(workspace);
  return kernel;
}
