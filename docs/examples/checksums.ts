/** Prints the SHA-256 of each file in a folder, in order, as soon as it is known: `deno run -RS checksums.ts FOLDER`. */
import { createHash } from "node:crypto";
import { parallel } from "@skein/skein";

const folder = Deno.args[0] ?? ".";
const names = [...Deno.readDirSync(folder)].filter(({ isFile }) => isFile).map(({ name }) => name)
  .sort();

async function checksum(name: string): Promise<string> {
  const hash = createHash("sha256");
  for await (const bytes of (await Deno.open(`${folder}/${name}`)).readable) hash.update(bytes);
  return `${hash.digest("hex")}  ${name}`;
}

const onProgress = (done: number): void => console.error(`${done} of ${names.length} files`);
for await (const line of parallel(names, { concurrency: 8, onProgress }).map(checksum)) {
  console.log(line);
}
