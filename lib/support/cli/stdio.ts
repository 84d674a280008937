/** Standard input and output, also where the parent process left them non-blocking. */

const RETRY_MS = 2;

function wouldBlock(error: unknown): boolean {
  return error instanceof Deno.errors.WouldBlock || (error as { code?: string })?.code === "EAGAIN";
}

function retrying<T>(call: () => T): T {
  while (true) {
    try {
      return call();
    } catch (error) {
      if (!wouldBlock(error)) throw error;
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, RETRY_MS);
    }
  }
}

/** Writes all of `bytes`: one `writeSync` may take only a part. */
export function writeAll(
  target: { writeSync(bytes: Uint8Array): number },
  bytes: Uint8Array,
): void {
  for (let at = 0; at < bytes.length;) at += retrying(() => target.writeSync(bytes.subarray(at)));
}

export function writeStdout(bytes: Uint8Array): void {
  writeAll(Deno.stdout, bytes);
}

export async function readStdin(buffer: Uint8Array): Promise<number | null> {
  while (true) {
    try {
      return await Deno.stdin.read(buffer);
    } catch (error) {
      if (!wouldBlock(error)) throw error;
      await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
    }
  }
}

export function readStdinSync(buffer: Uint8Array): number | null {
  return retrying(() => Deno.stdin.readSync(buffer));
}

/** The size of a redirected stdin, with `--allow-all`. `node:fs` needs no permission, but is slow to load. */
export function stdinSize(): number | undefined {
  try {
    if (Deno.permissions.querySync({ name: "read" }).state !== "granted") return undefined;
    const { isFile, size } = Deno.statSync("/dev/stdin");
    return isFile ? size : undefined;
  } catch {
    return undefined;
  }
}
