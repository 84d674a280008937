/** Bundles the script that a thread starts from. */
import { basename } from "node:path";

export async function denoOutput(args: string[], root: string): Promise<string> {
  const { success, stdout, stderr } = await new Deno.Command(Deno.execPath(), { args, cwd: root })
    .output();
  const decoder = new TextDecoder();
  if (!success) throw new Error(`deno ${args.join(" ")} failed:\n${decoder.decode(stderr)}`);
  return decoder.decode(stdout);
}

/** Names are kept, since they show in stack traces and in users' messages. The files in `external` are left out. */
export function runBundler(args: string[], external: string[], root: string): Promise<string> {
  const externals = external.map((path) => `--external=*/${basename(path)}`);
  return denoOutput([
    "bundle",
    "--quiet",
    "--no-check",
    "--minify",
    "--keep-names",
    ...externals,
    ...args,
  ], root);
}

/**
 * Returns the body of a function of `module`, which sets `module.exports` to the exports of `entry`. Where the
 * script imports `target`, which is itself, it calls `require`. So it does for the library's script, since none of
 * these threads starts one of those.
 */
export function bundleScript(entry: string, target: string, root: string): Promise<string> {
  return runBundler(["--format=cjs", entry], [target, "library_thread.gen.ts"], root);
}
