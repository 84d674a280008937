/** Names a benchmark whose every run handles `count` items. `plot` reads the count back. */
export function perItems(name: string, count: number): string {
  return `${name} [${count} items]`;
}

/** Few runs, for a benchmark whose one run is long. */
export const FEW_RUNS = { n: 8, warmup: 2 };
