/** Counts the words of the text files under a folder: `deno run --allow-read word_count.ts FOLDER`. */
import { Queue, Scope, SharedMap } from "@skein/skein";

function* filesUnder(folder: string): Generator<string> {
  for (const { name, isDirectory, isFile } of Deno.readDirSync(folder)) {
    if (isDirectory) yield* filesUnder(`${folder}/${name}`);
    else if (isFile && /\.(txt|md)$/.test(name)) yield `${folder}/${name}`;
  }
}

function countWords(paths: Queue<string>, totals: SharedMap<string, number>): void {
  // Counting alone and adding up once keeps the threads from queueing for the word "the".
  const own = new Map<string, number>();
  for (let path; (path = paths.popSync()) !== undefined;) {
    const words = Deno.readTextFileSync(path).toLowerCase().match(/\p{L}[\p{L}\p{M}]*/gu) ?? [];
    for (const word of words) own.set(word, (own.get(word) ?? 0) + 1);
  }
  for (const [word, count] of own) totals.update(word, (total = 0) => total + count);
}

const paths = new Queue<string>();
const totals = new SharedMap<string, number>();
await using scope = new Scope();
for (let i = 0; i < navigator.hardwareConcurrency; i++) scope.spawn(countWords, paths, totals);
// With the scope's signal, a thread that fails also ends a push that waits for room.
for (const path of filesUnder(Deno.args[0] ?? ".")) {
  await paths.push(path, { signal: scope.signal });
}
paths.close();
await scope.join();

const ranked = [...totals].sort(([a, m], [b, n]) => n - m || a.localeCompare(b));
for (const [word, count] of ranked.slice(0, 10)) console.log(`${count}\t${word}`);
