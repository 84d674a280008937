/** Bundles the script that a thread starts from. */
import { basename } from "node:path";

/**
 * Returns the body of a function of `module`, which sets `module.exports` to the exports of `entry`.
 * Where the script imports `target`, which is itself, it calls `require`.
 * Names are kept, since they show in stack traces and in users' messages.
 */
export async function bundleScript(entry: string, target: string, root: string): Promise<string> {
  const args = [
    "bundle",
    "--quiet",
    "--no-check",
    "--format=cjs",
    "--minify",
    "--keep-names",
    `--external=*/${basename(target)}`,
    entry,
  ];
  const { success, stdout, stderr } = await new Deno.Command(Deno.execPath(), { args, cwd: root })
    .output();
  const decoder = new TextDecoder();
  if (!success) throw new Error(`${entry} does not bundle:\n${decoder.decode(stderr)}`);
  return decoder.decode(stdout);
}
