/** Choices where any outcome will do, each of which `explore` tries. */
import { context } from "./context.ts";

/** A number from 0 to `count - 1`. */
export function choose(count: number): number {
  if (count <= 1) return 0;
  return context.explorer ? context.explorer.choose(count) : Math.floor(Math.random() * count);
}

/** Puts `items` in random order. `explore` only tries each one that `mayMatter` as the first. */
export function shuffle<T>(items: T[], mayMatter: (item: T) => boolean): void {
  const { explorer } = context;
  const swap = (i: number, j: number): unknown => [items[i], items[j]] = [items[j], items[i]];
  if (explorer === undefined) {
    for (let i = 0; i < items.length - 1; i++) swap(i, i + choose(items.length - i));
    return;
  }
  const candidates = explorer.peek(() => items.filter(mayMatter));
  if (candidates.length > 0) swap(0, items.indexOf(candidates[choose(candidates.length)]));
}
