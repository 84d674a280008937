/** What the tests share: deadlines, permissions, seeded properties and child processes. */
import { setImmediate } from "node:timers";
import FakeTimers from "@sinonjs/fake-timers";
import * as fc from "fast-check";
import { unlessMissing } from "../support/cli/files.ts";
import { digestOfTexts } from "./digest.ts";
import { DIGEST_AT_BUILD, TEXTS } from "./sources.gen.ts";

type Body = (context: Deno.TestContext) => unknown;

const IS_STALE = digestOfTexts(TEXTS) !== DIGEST_AT_BUILD;
const DEADLINE_MS = 60_000;

/** The root of the checkout. */
export const ROOT: string = `${import.meta.dirname}/../..`;

/** A test that fails, instead of hanging, after `deadlineMs`. */
export function test(name: string, body: Body, deadlineMs = DEADLINE_MS, ignore = false): void {
  Deno.test(name, { ignore }, async (context) => {
    if (IS_STALE) {
      throw new Error(
        "threads would run a stale bundle, since the source has changed; run deno task build",
      );
    }
    const { promise, reject } = Promise.withResolvers<never>();
    const timer = setTimeout(() => reject(new Error(`no end after ${deadlineMs} ms`)), deadlineMs);
    try {
      await Promise.race([body(context), promise]);
    } finally {
      clearTimeout(timer);
    }
  });
}

/**
 * A test that uses files or processes. Bare `deno test` shows it as ignored, and so does a machine
 * that lacks what it `needs`.
 */
export function systemTest(
  name: string,
  body: Body,
  deadlineMs = DEADLINE_MS,
  needs = (): boolean => true,
): void {
  const granted = (["read", "write", "run", "env", "sys"] as const).every((name) =>
    Deno.permissions.querySync({ name }).state === "granted"
  );
  test(name, body, deadlineMs, !granted || !needs());
}

export function isOnPath(program: string): boolean {
  return Deno.env.get("PATH")!.split(":").some((folder) =>
    unlessMissing(() => Deno.statSync(`${folder}/${program}`))
  );
}

/** Waits for something that another process does. The test's deadline bounds it. */
export async function until(happened: () => unknown): Promise<void> {
  while (!await happened()) await new Promise((resolve) => setTimeout(resolve, 10));
}

/** Bare `deno test` has no permission, and tries fewer cases than `deno task test`. */
export const IS_QUICK_RUN: boolean =
  Deno.permissions.querySync({ name: "run" }).state !== "granted";

/** Checks a property on a fixed seed, which a failure prints. */
export async function holds<Values>(
  property: Parameters<typeof fc.assert<Values>>[0],
  runs = 100,
): Promise<void> {
  await fc.assert(property, { seed: 20261221, numRuns: IS_QUICK_RUN ? Math.ceil(runs / 6) : runs });
}

export interface Finished {
  code: number;
  stdout: string;
  stderr: string;
}

/** Starts Deno with all three streams piped. */
export function startDeno(args: string[], options: Deno.CommandOptions = {}): Deno.ChildProcess {
  return startProgram(Deno.execPath(), args, options);
}

export function startProgram(
  program: string,
  args: string[],
  options: Deno.CommandOptions = {},
): Deno.ChildProcess {
  const env = { NO_COLOR: "1", ...options.env };
  const pipes = { stdin: "piped", stdout: "piped", stderr: "piped" } as const;
  return new Deno.Command(program, { args, ...pipes, ...options, env }).spawn();
}

/** Writes `input`, which the process need not read to its end, and collects the output. */
export async function finish(child: Deno.ChildProcess, input: BlobPart = ""): Promise<Finished> {
  const written = new Blob([input]).stream().pipeTo(child.stdin).catch(() => {});
  const [{ code, stdout, stderr }] = await Promise.all([child.output(), written]);
  const decoder = new TextDecoder();
  return { code, stdout: decoder.decode(stdout), stderr: decoder.decode(stderr) };
}

/** A temporary folder that a `using` block removes. */
export function scratchFolder(): { path: string } & Disposable {
  const path = Deno.makeTempDirSync({ prefix: "skein-test-" });
  return { path, [Symbol.dispose]: () => Deno.removeSync(path, { recursive: true }) };
}

/** Fakes timers and `performance.now()` until the end of a `using` block. */
export function fakeTime(): ReturnType<typeof FakeTimers.createClock> & Disposable {
  const clock = FakeTimers.createClock();
  const { unrefTimer } = Deno;
  const real = { setTimeout, clearTimeout };
  const fake = (timer: unknown): void => clock.clearTimeout(timer as number);
  Object.assign(globalThis, { setTimeout: clock.setTimeout, clearTimeout: fake });
  Object.assign(Deno, { unrefTimer(): void {} });
  performance.now = () => clock.now;
  return Object.assign(clock, {
    [Symbol.dispose](): void {
      Object.assign(globalThis, real);
      Object.assign(Deno, { unrefTimer });
      Reflect.deleteProperty(performance, "now");
    },
  });
}

/** Lets every promise job run that is ready. */
export function settle(): Promise<void> {
  return new Promise((resolve) => setImmediate(resolve));
}

/** Starts one of Skein's commands with every permission. */
export function startCommand(
  name: string,
  args: string[],
  options?: Deno.CommandOptions,
): Deno.ChildProcess {
  return startDeno(["run", "--quiet", "-A", `${ROOT}/cmd/${name}.ts`, ...args], options);
}

/** The lines of a file, or none if it is not there. */
export function linesOf(path: string): string[] {
  return (unlessMissing(() => Deno.readTextFileSync(path)) ?? "").split("\n").filter(Boolean);
}
