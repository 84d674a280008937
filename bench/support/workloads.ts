/** Ordinary functions and data for the benchmarks of the loops, written with no thought of threads. */
import { marked } from "marked";
import { seededRandom } from "../../lib/support/cli/random.ts";

const random = seededRandom(1);
const VOCABULARY = Array.from({ length: 20_000 }, (_, i) => `w${(i * 7919).toString(36)}`);

/** Common words are far more common, as in a real text. */
export function sentence(words: number): string {
  return Array.from(
    { length: words },
    () => VOCABULARY[Math.floor(VOCABULARY.length ** random()) - 1],
  ).join(" ");
}

export function markdownPage(): string {
  const section = (): string =>
    `## ${sentence(4)}\n\n${sentence(40)} *${sentence(3)}* [${sentence(2)}](/a)\n\n- ${
      sentence(8)
    }\n- \`${sentence(3)}\`\n\n`;
  return Array.from({ length: 20 }, section).join("");
}

export function renderPage(text: string): string {
  return `<main>${marked.parse(text)}</main>`;
}

export function wordsOf(line: string): string[] {
  return line.toLowerCase().match(/[\p{L}\d]+/gu) ?? [];
}

export function people(count: number): { name: string; age: number; income: number }[] {
  return Array.from(
    { length: count },
    (_, i) => ({ name: `p${i}`, age: Math.floor(90 * random()), income: 1e5 * random() }),
  );
}

export function numbers(count: number): number[] {
  return Array.from({ length: count }, random);
}
