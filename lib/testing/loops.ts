/** For tests of the parallel loops. */
import { addHooks, type FixedPlan } from "../core/hooks.ts";

/** Runs `work` with all loops of this thread shared by a fixed plan. By default helpers run every item. */
export async function withPlan<T>(
  plan: Partial<FixedPlan>,
  work: () => PromiseLike<T>,
): Promise<T> {
  const remove = addHooks({
    planLoop: () => ({ after: 0, keeps: 0, callerClaims: false, ...plan }),
  });
  try {
    return await work();
  } finally {
    remove();
  }
}

/** The calling thread runs the items below `index`, and leaves all others to helpers. */
export function splitAt<T>(index: number, work: () => PromiseLike<T>): Promise<T> {
  return withPlan({ keeps: index }, work);
}

/** Collects what is passed to `console.warn`, until it is disposed of. */
export function captureWarnings(): string[] & Disposable {
  const { warn } = console;
  const warnings: string[] = [];
  console.warn = (text) => void warnings.push(text);
  return Object.defineProperty(warnings, Symbol.dispose, {
    value: () => console.warn = warn,
  }) as never;
}
