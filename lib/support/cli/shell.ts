/** Between text and argument lists, by the quoting rules of a POSIX shell. */
import { UsageError } from "./command.ts";

export function quoteWord(word: string): string {
  return /^[\w@%+:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
}

export function quoteWords(words: readonly string[]): string {
  return words.map(quoteWord).join(" ");
}

/** Splits at blanks, honouring quotes and backslashes. Nothing is expanded. */
export function splitWords(name: string, text: string): string[] {
  const part = /'([^']*)'|"((?:[^"\\]|\\.)*)"|\\(.)|([^\s'"\\]+)|(\s+)|(.)/gs;
  const words: string[] = [];
  let word: string | undefined;
  for (const [, single, double, escaped, plain, blank, stray] of `${text} `.matchAll(part)) {
    if (stray) throw new UsageError(`${name} has an unclosed quote: ${text}`);
    if (/^(\d?[<>]|\||&&)|;$/.test(plain ?? "")) {
      throw new UsageError(`${name} uses ${plain}, which needs --shell`);
    }
    if (!blank) {
      word = (word ?? "") + (single ?? double?.replace(/\\(["\\$`])/g, "$1") ?? escaped ?? plain);
    } else if (word !== undefined) {
      words.push(word);
      word = undefined;
    }
  }
  if (words.length === 0) throw new UsageError(`${name} is empty`);
  return words;
}
