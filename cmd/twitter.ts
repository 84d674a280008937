/**
 * The feed server. Its code is in `support/twitter_main.ts`, and runs from one bundled script, since loading
 * fifty modules would take as long as Deno's own start.
 *
 * @module
 */
import { load } from "./support/twitter_main.gen.ts";

function loadRedis(): Promise<unknown> {
  // The cast hides this import from `deno run`, which would otherwise fetch the client library for every
  // run. A bundler sees through it. In the tarball of `deno pack`, every file is JavaScript.
  return import("./support/redis_feed.ts" as string).catch((error) => {
    if (import.meta.url.endsWith(".js")) {
      return import(new URL("./support/redis_feed.js", import.meta.url).href);
    }
    throw new Error(
      `--redis cannot load its code: ${
        error.message.split("\n")[0]
      }; run with --allow-net --allow-read`,
    );
  });
}

/** Runs the feed server on stdin and stdout, and returns the exit status. */
export function main(args: string[]): Promise<number> {
  const module = {} as { exports: { main(args: string[], loadRedis: unknown): Promise<number> } };
  load(module);
  return module.exports.main(args, loadRedis);
}

if (import.meta.main) Deno.exit(await main(Deno.args));
