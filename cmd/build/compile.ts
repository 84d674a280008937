/** Builds the binary. A task can only append its arguments, and `--target` must come before the script. */
import { INGEST_V8_FLAGS } from "../support/host.ts";

const given = Deno.args.some((arg) => /^(-o$|--output)/.test(arg));
const args = [
  "compile",
  // It starts any program that a sweep names, and reads /proc, which nothing less allows.
  "--allow-all",
  INGEST_V8_FLAGS,
  "--include=cmd/support/tools.ts",
  "--include=cmd/support/redis_feed.ts",
  "--exclude-unused-npm",
  ...given ? [] : ["--output=dist/skein"],
  ...Deno.args,
  "cmd/skein.ts",
];
const { code } = await new Deno.Command(Deno.execPath(), {
  args,
  cwd: `${import.meta.dirname}/../..`,
})
  .spawn().status;
if (code !== 0) {
  console.error(
    "compile: no binary was built; deno compile must be able to download its runtime, denort",
  );
}
Deno.exit(code);
