/** Finds the nearest known word for each of many typos: `deno run -RS similar_words.ts TYPOS THREADS`. */
import { parallel, setThreadCount } from "@skein/skein";

const wordOf = (n: number): string => (Math.imul(n + 1, 0x9e3779b1) >>> 0).toString(26);
const words = Array.from({ length: 1000 }, (_, n) => wordOf(n));
const typos = Array.from(
  { length: Number(Deno.args[0] ?? 2000) },
  (_, n) => wordOf(words.length + n),
);

/** Levenshtein's distance. */
function distance(a: string, b: string): number {
  const row = Array.from({ length: b.length + 1 }, (_, j) => j);
  for (let i = 1; i <= a.length; i++) {
    let diagonal = row[0]++;
    for (let j = 1; j <= b.length; j++) {
      const replaced = diagonal + Number(a[i - 1] !== b[j - 1]);
      diagonal = row[j];
      row[j] = Math.min(replaced, row[j] + 1, row[j - 1] + 1);
    }
  }
  return row[b.length];
}

function closestWord(typo: string): string {
  const distances = words.map((word) => distance(typo, word));
  return words[distances.indexOf(Math.min(...distances))];
}

if (Deno.args[1] !== undefined) setThreadCount(Number(Deno.args[1]));
const nearest = await parallel(typos).map(closestWord);
console.log(`${new Set(nearest).size} words are nearest to a typo; the last is ${nearest.at(-1)}`);
