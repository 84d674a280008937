/**
 * `deno task test:planted`: shows that the tests of concurrent code can fail. Each bug is planted alone in a copy of
 * the library, and an exploration or a test must find it.
 */
import { cpSync } from "node:fs";
import { bundleScript } from "../../cmd/build/script.ts";
import { sourceList, SOURCES } from "../../cmd/build/sources.ts";
import { finish, ROOT, scratchFolder, startDeno } from "./harness.ts";

const EXPLORED_ENTRY = "lib/explore/explore_thread.ts";
const EXPLORED_SCRIPT = "lib/explore/explore_thread.gen.ts";

interface Bug {
  name: string;
  /** Part of the name of the exploration that must find it. */
  test: string;
  file: string;
  /** Text that stands once in the file, and what replaces it. */
  right: RegExp;
  wrong: string;
  /** The folder whose explorations must find it, if not the file's own. */
  folder?: string;
  /** For code that only the calling thread runs: the file of the ordinary test that must find it. */
  tests?: string;
}

export const BUGS: readonly Bug[] = [{
  name: "a release wakes nobody",
  test: "Mutex, blocking",
  file: "lib/core/waiting/permits.ts",
  right: /(PERMITS_FREE, 0, 1\) !== 0\) return false;\s+)this\.#event\.wake\(\);/,
  wrong: "$1",
  folder: "lib/sync/locks",
}, {
  name: "a waiter announces itself after its last attempt, not before",
  test: "Mutex, blocking",
  file: "lib/core/waiting/wait.ts",
  right: /(const ticket = this\.#announce\(\);)(\s+)(const result = attempt\(\);)/,
  wrong: "$3$2$1",
  folder: "lib/sync/locks",
}, {
  name: "a condition reads broadcasts before notifications",
  test: "steals no later",
  file: "lib/sync/locks/condition.ts",
  right: /(const notifications = Atomics\.load.*;)(\s+)(if \(Atomics\.load.*return true;)/,
  wrong: "$3$2$1",
}, {
  name: "a barrier's count is stored, not swapped",
  test: "Barrier",
  file: "lib/sync/locks/rounds.ts",
  right: /if \(Atomics\.compareExchange\(this\.#pair, 0, pair, changed\) !== pair\) continue;/,
  wrong: "Atomics.store(this.#pair, 0, changed);",
}, {
  name: "Once wakes its waiters before it stores the outcome",
  test: "Once",
  file: "lib/sync/locks/once.ts",
  right: /(Atomics\.store\(this\.#words, ONCE_STATE, state\);)(\s+)(this\.#event\.wake\(\);)/,
  wrong: "$3$2$1",
}, {
  name: "a queue reads its length before whether it is closed",
  test: "a push and a close against",
  file: "lib/sync/queue/channel.ts",
  right: /(const closed = this\.ring\.closed;)(\s+)(if \(this\.ring\.length > 0\) return MIDWAY;)/,
  wrong: "$3$2$1",
}, {
  name: "a pop frees its slot before it reads it",
  test: "a slot is read before",
  file: "lib/sync/queue/rings/slot_ring.ts",
  right:
    /(const item = this\.#read\(this\.#slotOf\(this\.#claimed\)\);)(\s+\/\/.*\s+)(this\.#free.*;)/,
  wrong: "$3$2$1",
  folder: "lib/sync/queue",
}, {
  name: "a limiter's state is read with no lock",
  test: "no two threads decide",
  file: "lib/sync/locks/timed_state.ts",
  right: /this\.#lock\.lock\(\);([^]+)this\.#lock\.unlock\(\);/,
  wrong: "$1",
  folder: "lib/sync/limit",
}, {
  name: "a subscriber that makes room does not wake the publisher",
  test: "holds the publisher back",
  file: "lib/sync/events/subscription.ts",
  right: /if \(this\.#cursor !== undefined\) this\.#room\.wake\(\);/,
  wrong: "",
}, {
  name: "the map adds a key without looking again under the shard's lock",
  test: "two first updates",
  file: "lib/sync/map/table.ts",
  right: /const isNew = this\.#search\(key\) === 0;/,
  wrong: "const isNew = true;",
}, {
  name: "a push that gives up does not ask whether its offer was taken",
  test: "a push that times out",
  file: "lib/sync/queue/unbuffered.ts",
  right: /if \(this\.#offer\?\.withdraw\(\) === false\) this\.done\+\+;/,
  wrong: "this.#offer?.withdraw();",
}, {
  name: "a select tries its other cases while its offer is out",
  test: "either hands its item over or pops",
  file: "lib/sync/queue/rings/hand_over.ts",
  right: /this\.#change\(ticket, SUSPENDED\)/,
  wrong: "this.#change(ticket, OFFERED)",
  folder: "lib/sync/queue",
}, {
  name: "configure wakes no waiter",
  test: "a rate that is configured",
  file: "lib/sync/limit/limiter.ts",
  right: /own\.event\.wake\(\);/,
  wrong: "",
}, {
  name: "a loop's claim does not check that it has won",
  test: "claim each unit",
  file: "lib/threads/helpers/claims.ts",
  right: /if \(found === seen\) (return end)/,
  wrong: "$1",
  folder: "lib/threads/loops",
}, {
  name: "a stop does not mark the word that a sleeper checks",
  test: "a stop wakes",
  file: "lib/feed/server/ordered/turns.ts",
  right: /Atomics\.or\(this\.#words, index, STOPPING\);/,
  wrong: "",
}, {
  name: "a record is published before it is written",
  test: "records pass a full ring",
  file: "lib/threads/transport/record_ring.ts",
  right: /(words\[at \+ SIZE\] = size;)/,
  wrong: "Atomics.store(words, WRITTEN, (this.#written + filler + size) | 0); $1",
}, {
  name: "a task's claim is read and then stored",
  test: "never two of them",
  file: "lib/threads/transport/protocol.ts",
  right: /Atomics\.compareExchange\(this\.words, id & CLAIM_MASK, from, to\) === from/,
  wrong:
    "Atomics.load(this.words, id & CLAIM_MASK) === from && !void Atomics.store(this.words, id & CLAIM_MASK, to)",
}, {
  name: "a pool sends a transferred input behind another task",
  test: "wherever withTransfer lies",
  file: "lib/threads/transport/thread.ts",
  right: /this\.load > 0 && task\.kind/,
  wrong: "false && task.kind",
  tests: "lib/threads/failures_test.ts",
}, {
  name: "a pool fails the tasks that a dead thread had not started",
  test: "fails its own task alone",
  file: "lib/threads/pool/dispatcher.ts",
  right: /for \(const task of thread\.tasks\.reverse\(\)\) this\.#takeBack\(task\);/,
  wrong: "",
  tests: "lib/threads/pool/worker_pool_test.ts",
}, {
  name: "a loop takes a helper's outcome though its own world has changed",
  test: "once either side has changed",
  file: "lib/threads/loops/judge.ts",
  right: /if \(!this\.checkWorld\(\)\) return undefined;/,
  wrong: "",
  tests: "lib/threads/loops/judge_test.ts",
}, {
  name: "a loop takes the outcome of a helper that has changed its world",
  test: "once either side has changed",
  file: "lib/threads/loops/judge.ts",
  right: /range\.trouble !== undefined && /,
  wrong: "false && ",
  tests: "lib/threads/loops/judge_test.ts",
}, {
  name: "a loop drops a helper's changes to its items",
  test: "errors and changes, at every split",
  file: "lib/threads/loops/judge.ts",
  right: /objects!\.applyPatch\(entry\)/,
  wrong: "void entry",
  tests: "lib/threads/loops/promise_test.ts",
}];

async function isFound({ test, file, right, wrong, folder, tests }: Bug): Promise<boolean> {
  using copy = scratchFolder();
  for (const name of ["deno.json", "deno.lock", "mod.ts", "cmd", "lib"]) {
    cpSync(`${ROOT}/${name}`, `${copy.path}/${name}`, { recursive: true });
  }
  const source = Deno.readTextFileSync(`${ROOT}/${file}`);
  if (!right.test(source)) throw new Error(`${file} no longer holds ${right}`);
  Deno.writeTextFileSync(`${copy.path}/${file}`, source.replace(right, wrong));
  if (tests === undefined) {
    const script = await bundleScript(EXPLORED_ENTRY, EXPLORED_SCRIPT, copy.path);
    Deno.writeTextFileSync(
      `${copy.path}/${EXPLORED_SCRIPT}`,
      `export const SCRIPT = ${JSON.stringify(script)};`,
    );
  }
  Deno.writeTextFileSync(`${copy.path}/${SOURCES}`, await sourceList([EXPLORED_ENTRY], copy.path));
  const path = tests ?? `${folder ?? file.slice(0, file.lastIndexOf("/"))}/explored_test.ts`;
  const { stdout } = await finish(
    // The permission makes it a full run: see `IS_QUICK_RUN`.
    startDeno([
      "test",
      tests ? "-A" : "--allow-run",
      "--no-check",
      "--fail-fast",
      "--filter",
      test,
      path,
    ], {
      cwd: copy.path,
    }),
  );
  // Only a schedule or an assertion that fails counts, and not a copy that cannot load.
  return (tests ? /AssertionError|ThreadError|Property failed/ : /ExploreError/).test(stdout);
}

if (import.meta.main) {
  const chosen = BUGS.filter(({ name }) => name.includes(Deno.args[0] ?? ""));
  let found = 0;
  for (const bug of chosen) {
    const outcome = await isFound(bug) ? "found" : "NOT FOUND";
    if (outcome === "found") found++;
    console.log(`${outcome}: ${bug.name}`);
  }
  console.log(`${found} of ${chosen.length} found`);
  Deno.exit(found === chosen.length ? 0 : 1);
}
