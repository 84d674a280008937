/**
 * Gives a child process each signal that this one gets, exactly once.
 *
 * A terminal sends Ctrl-C to the whole process group, and so to the child as well, but `kill` may name this process
 * alone. Deno does not say which it was. So an idle process in the group stands witness: if it has died of the
 * signal, the child has had it too.
 */
import { unlessMissing } from "../../support/cli/files.ts";

/** How long the witness gets to die. Signals that come meanwhile, as from a wrapper that forwards them, count as one. */
const WITNESS_MS = 200;

/** It ends with its input, so it cannot outlive this process. */
function startWitness(): Deno.ChildProcess | undefined {
  return unlessMissing(() =>
    new Deno.Command("cat", { stdin: "piped", stdout: "null", stderr: "null" }).spawn()
  );
}

async function endWitness(
  witness: Deno.ChildProcess | undefined,
): Promise<Deno.Signal | null | undefined> {
  await witness?.stdin.close().catch(() => {});
  return (await witness?.status)?.signal;
}

export async function statusWithSignals(child: Deno.ChildProcess): Promise<number> {
  // On Windows, Ctrl-C reaches every process of the console, and sending it would kill the child outright.
  const isWindows = Deno.build.os === "windows";
  const signals: Deno.Signal[] = isWindows ? ["SIGINT"] : ["SIGINT", "SIGTERM", "SIGHUP"];
  await using cleanUp = new AsyncDisposableStack();
  let witness: Deno.ChildProcess | undefined;
  let isOver = false;
  const timers = new Map<Deno.Signal, ReturnType<typeof setTimeout>>();
  const forward = async (signal: Deno.Signal): Promise<void> => {
    timers.delete(signal);
    const asked = witness;
    witness = startWitness();
    const hasHadIt = asked === undefined ? signal === "SIGINT" : await endWitness(asked) === signal;
    if (!hasHadIt && !isOver) child.kill(signal);
  };
  for (const signal of signals) {
    const listener = (): void => {
      if (!isWindows && !timers.has(signal)) {
        timers.set(signal, setTimeout(forward, WITNESS_MS, signal));
      }
    };
    Deno.addSignalListener(signal, listener);
    cleanUp.defer(() => Deno.removeSignalListener(signal, listener));
  }
  // After the listeners: a signal that this process was told to ignore is then not ignored by the witness.
  if (!isWindows) witness = startWitness();
  const { code } = await child.status;
  isOver = true;
  for (const timer of timers.values()) clearTimeout(timer);
  await endWitness(witness);
  return code;
}
