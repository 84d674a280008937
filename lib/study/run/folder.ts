/** Writing into an output folder so that nothing in it is lost. */
import { unlessMissing, writeWhole } from "../../support/cli/files.ts";
import { JOURNAL, readRecord, RECORD, type StudyRecord, writeRecord } from "./record.ts";

export const SLURM_FOLDER = "slurm";
const PREVIOUS = "previous";

function exists(path: string): boolean {
  return unlessMissing(() => Deno.lstatSync(path)) !== undefined;
}

/** Whether a folder holds a study with anything measured. */
export function hasSamples(folder: string): boolean {
  const journal = unlessMissing(() => Deno.statSync(`${folder}/${JOURNAL}`));
  const saved = unlessMissing(() => [...Deno.readDirSync(`${folder}/${SLURM_FOLDER}`)]) ?? [];
  return Boolean(journal?.size) || saved.some(({ name }) => name.startsWith("round-"));
}

/** The names of all that belongs to the study in a folder, with its record last. */
function studyFiles(folder: string): string[] {
  const files = readRecord(folder)?.files.filter((name) => /^\w[\w.-]*$/.test(name)) ?? [];
  return [...files, JOURNAL, SLURM_FOLDER, RECORD].filter((name) => exists(`${folder}/${name}`));
}

/**
 * Whatever one command displaces goes to a new `previous/`. An older one is renamed `previous-1/`,
 * `previous-2/` and so on, so that two studies are never mixed and none is deleted.
 */
export class OutputFolder {
  #hasSetAside = false;

  constructor(readonly path: string) {
    Deno.mkdirSync(path, { recursive: true });
  }

  /** Moves the study that is here aside, whole. One with no sample is simply removed. */
  clearStudy(): void {
    if (!exists(`${this.path}/${RECORD}`) && !hasSamples(this.path)) return;
    const names = studyFiles(this.path);
    if (hasSamples(this.path)) return this.#setAside(names, "The earlier study is");
    for (const name of names) Deno.removeSync(`${this.path}/${name}`, { recursive: true });
  }

  /** Takes in the study in `source`, a folder that then goes. */
  adoptStudy(source: string): void {
    const names = studyFiles(source);
    this.clearStudy();
    for (const name of names) Deno.renameSync(`${source}/${name}`, `${this.path}/${name}`);
    Deno.removeSync(source, { recursive: true });
  }

  /** Writes files. Those of `record` are its to replace, and any other that differs is set aside. */
  write(files: Record<string, string>, record?: StudyRecord): void {
    const fresh = Object.keys(files).filter((name) => !record?.files.includes(name));
    const displaced = fresh.filter((name) => {
      const old = unlessMissing(() => Deno.readTextFileSync(`${this.path}/${name}`));
      return old !== undefined && old !== files[name];
    });
    if (displaced.length > 0) this.#setAside(displaced, "The files that were replaced are");
    if (record && fresh.length > 0) {
      record.files = [...record.files, ...fresh].sort();
      writeRecord(this.path, record);
    }
    for (const [name, text] of Object.entries(files)) writeWhole(`${this.path}/${name}`, text);
  }

  #setAside(names: string[], what: string): void {
    const target = `${this.path}/${PREVIOUS}`;
    if (!this.#hasSetAside) {
      let number = 1;
      while (exists(`${target}-${number}`)) number++;
      if (exists(target)) Deno.renameSync(target, `${target}-${number}`);
      Deno.mkdirSync(target);
      this.#hasSetAside = true;
    }
    for (const name of names) Deno.renameSync(`${this.path}/${name}`, `${target}/${name}`);
    console.error(`${what} now in ${target}`);
  }
}

/** Keeps a second process from writing to the same study. The lock ends with the process. */
export function lockFolder(folder: string): Disposable {
  Deno.mkdirSync(folder, { recursive: true });
  const file = Deno.openSync(folder);
  let free = true;
  try {
    free = file.tryLockSync(true);
  } catch { /* Some network file systems cannot lock a folder. */ }
  if (free) return file;
  file.close();
  throw new Error(`another study is running in ${folder}`);
}
