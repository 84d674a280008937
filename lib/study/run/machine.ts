/** What a study ran on, and what it ran. */
import { cpus, totalmem } from "node:os";
import { delimiter, resolve } from "node:path";
import { piecesOf, unlessMissing } from "../../support/cli/files.ts";
import { shellLineOf } from "../../support/cli/shell.ts";
import type { Host } from "../kind.ts";
import { digestOf, jobsOf, type Plan } from "../plan/plan.ts";
import { askProgram } from "./process.ts";

/** A file larger than this is known by its size and time, not by its content. */
const MAX_HASHED_BYTES = 2 ** 28;

/** A computer. */
export interface Machine {
  /** The processor's name. */
  cpu: string;
  /** Logical cores that the study could use. */
  cores: number;
  /** Main memory. */
  memoryBytes: number;
  /** The system, its release and the architecture. */
  os: string;
  /** The versions of Deno and V8. */
  runtime: string;
  /** A digest of the host name, to tell apart machines that are otherwise alike. */
  id: string;
}

export function describeMachine(): Machine {
  return {
    cpu: cpus()[0]?.model.trim() || "an unknown CPU",
    cores: navigator.hardwareConcurrency,
    memoryBytes: totalmem(),
    os: `${Deno.build.os} ${Deno.osRelease()} ${Deno.build.arch}`,
    runtime: `Deno ${Deno.version.deno}, V8 ${Deno.version.v8}`,
    id: digestOf([Deno.hostname()]),
  };
}

/** A machine in words, which are the same for machines of one kind. */
export function summariseMachine({ cpu, cores, memoryBytes, os, runtime }: Machine): string {
  return `${cpu}, ${cores} logical cores, ${
    Math.round(memoryBytes / 2 ** 30)
  } GiB, ${os}, ${runtime}`;
}

export function commitOf(folder: string | undefined): string | null {
  const commit = folder && askProgram(["git", "rev-parse", "--short=12", "HEAD"], folder);
  if (!commit) return null;
  return askProgram(["git", "status", "--porcelain", "-uno", "--", ".", ":!results"], folder)
    ? `${commit}, changed`
    : commit;
}

function statOf(path: string): Deno.FileInfo | undefined {
  try {
    return Deno.statSync(path);
  } catch {
    return undefined;
  }
}

function digestFile(path: string): string {
  const { size, mtime } = Deno.statSync(path);
  return size > MAX_HASHED_BYTES
    ? `${size} bytes at ${mtime?.getTime()}`
    : digestOf(piecesOf(path));
}

/** A digest of Skein's own programs, or of each file that a user's commands name. */
export function fingerprint(plan: Plan, host: Host): Record<string, string> {
  const { cwd } = plan;
  if (cwd === undefined) return { skein: digestOf(host.programFiles().map(digestFile)) };
  const folders = (Deno.env.get("PATH") ?? "").split(delimiter);
  const digests = new Map<string, string>();
  for (const { job: { argv, stdin = "", prepare } } of jobsOf(plan).values()) {
    const words = shellLineOf(argv)?.split(/[\s'"]+/) ?? argv;
    for (const [i, word] of [...words, prepare ? "" : stdin].entries()) {
      const places = i === 0 && !word.includes("/") ? folders : [cwd];
      const path = places.map((place) => resolve(place, word)).find((each) => statOf(each)?.isFile);
      if (path && !digests.has(word)) {
        digests.set(
          word,
          unlessMissing(() => digestFile(path)) ?? "",
        );
      }
    }
  }
  return Object.fromEntries(digests);
}

/** For each of a fingerprint's files: its size and when it was last written. */
export function stampsOf({ cwd }: Plan, names: string[]): Map<string, string> {
  return new Map(names.map((name) => {
    const { size, mtime, ino } = statOf(resolve(cwd ?? "", name)) ?? {};
    return [name, cwd === undefined ? "" : [size, mtime?.getTime(), ino].join()];
  }));
}
