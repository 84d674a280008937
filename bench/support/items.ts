/** Names a benchmark whose every run handles `count` items. `plot` reads the count back. */
export function perItems(name: string, count: number): string {
  return `${name} [${count} items]`;
}

/** A benchmark whose one run is long, and so is repeated only a few times. */
export function benchItems(
  group: string,
  name: string,
  count: number,
  run: (count: number) => Promise<unknown>,
): void {
  Deno.bench(
    { group, name: perItems(name, count), n: 8, warmup: 2 },
    async () => void await run(count),
  );
}
