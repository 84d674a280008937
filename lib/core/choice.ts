import { context } from "./context.ts";

/** A number from 0 to `count - 1`, where any will do. `explore` tries each. */
export function choose(count: number): number {
  if (count <= 1) return 0;
  return context.chooser ? context.chooser(count) : Math.floor(Math.random() * count);
}
