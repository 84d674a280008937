import assert from "node:assert/strict";
import { sharedArray } from "../../../../mod.ts";
import { exploration, type Insides } from "../../../testing/explorations.ts";
import { ADMITTED, Turns, type TurnsState, WRITTEN } from "./turns.ts";

const setup = () => ({
  state: Turns.allocate(2, 1),
  stages: [ADMITTED, WRITTEN],
  /** The next ticket, and for each stage the ticket whose turn it is. The race check guards these too. */
  order: sharedArray(Int32Array, 3),
});

function serve(
  { state, stages, order }: { state: TurnsState; stages: number[]; order: Int32Array },
  thread: number,
) {
  const { Turns }: Insides = Reflect.get(globalThis, Symbol.for("skein.transport"));
  const turns = new Turns(state);
  try {
    for (let span = 0; span <= thread; span++) {
      turns.lockInput();
      turns.takeTicket();
      const ticket = order[0]++;
      turns.unlockInput();
      for (const [i, stage] of stages.entries()) {
        turns.waitFor(stage);
        if (order[1 + i]++ !== ticket) return "out of turn";
        turns.pass(stage);
      }
    }
    return "served";
  } catch {
    return turns.failure;
  }
}

exploration("spans pass each stage in the order of their tickets", {
  setup,
  threads: [serve, serve],
  check: (_, outcomes) => assert.deepEqual(outcomes, ["served", "served"]),
});

exploration("a stop wakes a thread that waits for a turn which will never come", {
  setup,
  threads: [serve, ({ state }) => {
    const turns = new (Reflect.get(globalThis, Symbol.for("skein.transport")) as Insides).Turns(
      state,
    );
    turns.lockInput();
    turns.takeTicket();
    turns.unlockInput();
    turns.stop("no");
  }],
  races: false,
  check: (_, [outcome]) => assert.match(outcome, /^(served|no)$/),
});
