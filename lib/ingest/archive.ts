import { basename, extname, join } from "node:path";
import { sha256Of } from "../support/cli/digest.ts";
import { piecesOf, syncFolder, unlessMissing } from "../support/cli/files.ts";

/** Returns `source` the further name `target`, in one step that fails if that name is taken. */
function claim(source: string, target: string): boolean {
  try {
    Deno.linkSync(source, target);
  } catch (error) {
    if (error instanceof Deno.errors.AlreadyExists) return false;
    throw error;
  }
  return true;
}

/** For another file system, or one with no hard links. */
function claimByCopy(source: string, target: string, folder: string): boolean {
  const copy = join(folder, `.${crypto.randomUUID()}.tmp`);
  try {
    Deno.copyFileSync(source, copy);
    using file = Deno.openSync(copy);
    file.syncSync();
    try {
      return claim(copy, target);
    } catch {
      Deno.openSync(target, { write: true, createNew: true }).close();
      Deno.renameSync(copy, target);
      return true;
    }
  } finally {
    unlessMissing(() => Deno.removeSync(copy));
  }
}

/**
 * Moves a file into `folder` as `name.csv`, or else `name.1.csv` and so on, and returns its new path.
 * A file there with the same content is this one, from a run that was killed halfway or another job.
 */
export function archiveFile(path: string, sha256: string, folder: string): string | undefined {
  const extension = /\.[ct]sv\.gz$/i.exec(path)?.[0] ?? extname(path);
  const stem = basename(path, extension);
  const source = unlessMissing(() => Deno.realPathSync(path));
  for (let n = 0; source !== undefined; n++) {
    const target = join(folder, `${stem}${n === 0 ? "" : `.${n}`}${extension}`);
    const there = unlessMissing(() => Deno.lstatSync(target));
    if (there && !(there.isFile && sha256Of(piecesOf(target)) === sha256)) continue;
    const claimed = there || unlessMissing(() => {
      try {
        return claim(source, target);
      } catch {
        return claimByCopy(source, target, folder);
      }
    });
    if (claimed === undefined) return undefined;
    if (claimed === false) n--;
    else {
      syncFolder(folder);
      unlessMissing(() => Deno.removeSync(path));
      return target;
    }
  }
}
