/** Counts the words of the text files under a folder: `deno run -RS word_count.ts FOLDER`. */
import { parallelFold } from "@skein/skein";

type Counts = Map<string, number>;

function* filesUnder(folder: string): Generator<string> {
  for (const { name, isDirectory, isFile } of Deno.readDirSync(folder)) {
    if (isDirectory) yield* filesUnder(`${folder}/${name}`);
    else if (isFile && /\.(txt|md)$/.test(name)) yield `${folder}/${name}`;
  }
}

function addFile(counts: Counts, path: string): Counts {
  const words = Deno.readTextFileSync(path).toLowerCase().match(/\p{L}[\p{L}\p{M}]*/gu) ?? [];
  for (const word of words) counts.set(word, (counts.get(word) ?? 0) + 1);
  return counts;
}

function merge(counts: Counts, more: Counts): Counts {
  for (const [word, count] of more) counts.set(word, (counts.get(word) ?? 0) + count);
  return counts;
}

const paths = [...filesUnder(Deno.args[0] ?? ".")];
const totals = await parallelFold(paths, (): Counts => new Map(), addFile, merge);

const ranked = [...totals].sort(([a, m], [b, n]) => n - m || a.localeCompare(b));
for (const [word, count] of ranked.slice(0, 10)) console.log(`${count}\t${word}`);
