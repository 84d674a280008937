/** npm's `prepare`, for an install from git: puts the package's JavaScript and declarations beside the source. */
const tarball = Deno.makeTempFileSync({ suffix: ".tgz" });

function run(program: string, ...args: string[]): void {
  const options = {
    args,
    cwd: `${import.meta.dirname}/../..`,
    stdout: "null",
    stderr: "inherit",
  } as const;
  if (!new Deno.Command(program, options).outputSync().success) {
    throw new Error(`${program} ${args[0]} failed`);
  }
}

try {
  run(Deno.execPath(), "pack", "--quiet", "--allow-dirty", "--no-source-maps", "--output", tarball);
  run("tar", "-xzf", tarball, "--strip-components=1", "--exclude=package.json", "--exclude=*.md");
} finally {
  Deno.removeSync(tarball);
}
