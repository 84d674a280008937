/** Files as commands handle them. */

/** Writes under a temporary name and renames, so that a reader never sees half a file. */
export function writeWhole(path: string, text: string): void {
  const temporary = `${path}.${crypto.randomUUID().slice(0, 8)}.tmp`;
  try {
    Deno.writeTextFileSync(temporary, text);
    Deno.renameSync(temporary, path);
  } catch (error) {
    unlessMissing(() => Deno.removeSync(temporary));
    throw error;
  }
}

/** Returns `undefined` where `action` finds no such file. */
export function unlessMissing<T>(action: () => T): T | undefined {
  try {
    return action();
  } catch (error) {
    if (error instanceof Deno.errors.NotFound || error instanceof Deno.errors.NotADirectory) {
      return undefined;
    }
    throw error;
  }
}

/** Yields a file's bytes from `start` on, in pieces that each last only until the next. */
export function* piecesFrom(file: Deno.FsFile, start: number): Generator<Uint8Array> {
  const buffer = new Uint8Array(2 ** 18);
  file.seekSync(start, Deno.SeekMode.Start);
  for (let count; (count = file.readSync(buffer)) !== null;) yield buffer.subarray(0, count);
}

export function* piecesOf(path: string): Generator<Uint8Array> {
  using file = Deno.openSync(path);
  yield* piecesFrom(file, 0);
}

/** Makes a new name in a folder outlast a power cut. */
export function syncFolder(path: string): void {
  if (Deno.build.os === "windows") return;
  using folder = Deno.openSync(path);
  folder.syncSync();
}
