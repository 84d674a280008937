/** What every command shares: help, exit statuses, and one line for an expected failure. */

/** The command was called wrongly: exit status 2. */
export class UsageError extends Error {
  /** Always `"UsageError"`. */
  override name = "UsageError";
}

/** Runs a command's `body`, and returns the exit status. */
export async function runCommand(
  name: string,
  help: string,
  args: string[],
  body: () => number | Promise<number>,
): Promise<number> {
  const own = args.includes("--") ? args.slice(0, args.indexOf("--")) : args;
  if (own.includes("--help") || own.includes("-h")) {
    console.log(help);
    return 0;
  }
  try {
    return await body();
  } catch (error) {
    if (error instanceof Deno.errors.BrokenPipe) return 0;
    const usage = error instanceof UsageError;
    const message = error instanceof Error ? error.message : String(error);
    console.error(`${name}: ${message}${usage ? " (see --help)" : ""}`);
    return usage ? 2 : 1;
  }
}
