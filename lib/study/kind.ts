import type { Plan } from "./plan/plan.ts";
import type { Block } from "./report/document.ts";
import type { StudyData } from "./table.ts";

/** How Skein itself is installed. */
export interface Host {
  /** The program and arguments that start one of Skein's commands. */
  launch(command: string): string[];
  /** The checkout, when running from source. */
  checkout?: string;
  /** The files that make up Skein's own timed programs. */
  programFiles(): string[];
}

/** A report of a study's own making. */
export interface Report {
  /** Its parts. The first is the title. */
  blocks: Block[];
  /** A second document, `appendix.md`. */
  appendix?: Block[];
  /** Further files, by name. */
  files: Record<string, string>;
}

/** What a kind of study adds to its plan, which as plain data can hold no code. All is optional. */
export interface StudyKind {
  /** Checks by name. Each digests a result, given the file of its stdout and where it ran. */
  checks?: Record<string, (stdout: string, folder: string) => string | Promise<string>>;
  /** Checks one untimed run of each job, so that the output of timed runs can be discarded. */
  checksOnce?: boolean;
  /** Further figures of a run, from the end of its stderr. They are kept with its sample. */
  figuresOf?(stderr: string): Record<string, number> | undefined;
  /** Whether jobs may be checked and warmed up several at once. */
  warmsUpTogether?: boolean;
  /** The CPUs that a job needs on a cluster, if its thread count does not say. */
  cpus?: number;
  /** Further measurements, by the name of the file that keeps each. One that cannot be taken gives nothing. */
  extras?(
    host: Host,
    quick: boolean,
    plan: Plan,
  ): Record<string, (signal?: AbortSignal) => Promise<string | undefined>>;
  /** The names of all files that `extras` may give, by which `plot` finds them in a folder. */
  extraFiles?: string[];
  /** Writes the report, in place of the general one. `extras` has those that were taken. */
  report?(data: StudyData, extras: Record<string, string>): Promise<Report>;
}
