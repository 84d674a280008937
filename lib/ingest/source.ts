/**
 * A load may have to read its input more than once. So a pipe is first copied, and gzip unpacked, into a
 * file that has no name. That takes disk and no memory, and damage shows before any row is loaded.
 */
import { piecesFrom } from "../support/cli/files.ts";
import { readStdin, writeAll } from "../support/cli/stdio.ts";
import { FileError } from "./errors.ts";

/** The path that stands for standard input. */
export const STDIN = "-";
const GZIP_MAGIC = [0x1f, 0x8b];

/** Calls `fill` with a new file in `folder`, or in the system's temporary one, and returns that file. */
async function spool(
  folder: string | undefined,
  fill: (write: (bytes: Uint8Array) => void) => unknown,
): Promise<Deno.FsFile> {
  using cleanup = new DisposableStack();
  const path = Deno.makeTempFileSync({ dir: folder, prefix: ".skein-spool-" });
  const file = cleanup.use(Deno.openSync(path, { read: true, write: true }));
  Deno.removeSync(path);
  await fill((bytes) => writeAll(file, bytes));
  cleanup.move();
  return file;
}

/** A copy of standard input, or of a named pipe. */
export function copyOfPipe(
  path: string,
  folder: string | undefined,
  signal?: AbortSignal,
): Promise<Deno.FsFile> {
  return spool(folder, async (write) => {
    using pipe = path === STDIN ? undefined : await Deno.open(path);
    const buffer = new Uint8Array(2 ** 16);
    const read = (): Promise<number | null> => pipe ? pipe.read(buffer) : readStdin(buffer);
    for (let count; (count = await read()) !== null;) {
      signal?.throwIfAborted();
      write(buffer.subarray(0, count));
    }
  });
}

/** The file's content, or `undefined` if it is not gzip. */
export async function unpacked(
  file: Deno.FsFile,
  folder: string | undefined,
  signal?: AbortSignal,
): Promise<Deno.FsFile | undefined> {
  const start = new Uint8Array(GZIP_MAGIC.length);
  file.seekSync(0, Deno.SeekMode.Start);
  file.readSync(start);
  if (start.some((byte, i) => byte !== GZIP_MAGIC[i])) return undefined;
  // Only now, since loading them would slow every run.
  const { createGunzip } = await import("node:zlib");
  const { pipeline } = await import("node:stream/promises");
  try {
    return await spool(
      folder,
      (write) =>
        pipeline(
          piecesFrom(file, 0).map((piece) => piece.slice()),
          createGunzip(),
          async (pieces) => {
            for await (const piece of pieces) write(piece);
          },
          { signal },
        ),
    );
  } catch (error) {
    const { code, message } = error as Error & { code?: unknown };
    if (!`${code}`.startsWith("Z_")) throw error;
    throw new FileError(`its gzip is damaged or cut short (${message}); get the file again`);
  }
}
