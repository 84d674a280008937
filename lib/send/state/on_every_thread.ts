import { thisThread, threadGlobal } from "../../core/thread.ts";
import { IS_REPL } from "../../platform/inspector.ts";
import { checkFunction } from "../../support/check.ts";
import { callerOf, moduleBeingEvaluated } from "../functions/call_site.ts";
import { captureForLoops, noteOwnChanges } from "./loop_set_ups.ts";
import { captureForSpawn, type SetUp, setUps } from "./set_ups.ts";

const callCounts = threadGlobal("set-up calls", () => new Map<string, number>());

/**
 * Calls `setup` at once, and returns its result. Each thread that runs a loop or a spawned function calls it too, once,
 * before its next function. Set-ups run in the order given, and a promise is awaited.
 *
 * Use it for what a new thread would lack: the settings of a package, or a global. `setup` may use imports and outer
 * variables, which other threads get as they are at this call. If it throws here, no other thread calls it.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 *
 * assert.equal(onEveryThread(() => Error.stackTraceLimit = 20), 20);
 * ```
 */
export function onEveryThread<Result>(setup: () => Result): Result {
  checkFunction("setup", setup);
  const place = JSON.stringify(callerOf(onEveryThread) ?? thisThread.id);
  callCounts.set(place, (callCounts.get(place) ?? 0) + 1);
  const setUp: SetUp = { key: `${place} ${callCounts.get(place)}`, run: setup };
  const same = setUps.find(({ key }) => key === setUp.key);
  if (same !== undefined && moduleBeingEvaluated() !== undefined) return same.result as Result;
  // Twice, since `spawn` imports the user's modules and a loop copies them. A REPL allows it only later.
  if (!IS_REPL) {
    captureForLoops(setUp);
    captureForSpawn(setUp, onEveryThread);
  }
  const result = setup();
  setUp.result = result;
  setUps.push(setUp);
  if (IS_REPL) return result;
  noteOwnChanges(setUp);
  return result instanceof Promise ? result.finally(() => noteOwnChanges(setUp)) as Result : result;
}
