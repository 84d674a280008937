/** Between text and argument lists, by the quoting rules of a POSIX shell, or of Windows where a backslash is part of a path. */
import { UsageError } from "./command.ts";

export function quoteWord(word: string): string {
  return /^[\w@%+:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
}

export function quoteWords(words: readonly string[]): string {
  return words.map(quoteWord).join(" ");
}

/** A word for `cmd.exe`: quoted as a C program parses it, with all that `cmd.exe` would act on escaped. */
function quoteForCmd(word: string): string {
  if (/^[\w@+:./\\-]+$/.test(word)) return word;
  return `"${
    word.replace(/(\\*)("|$)/g, (_, slashes, quote) => slashes + slashes + (quote && '\\"'))
  }"`
    .replace(/[()%!^"<>&|]/g, "^$&");
}

/** The system's shell: the words that come before a line, and how a value is quoted in one. */
export function systemShell(
  os: string = Deno.build.os,
): { argv: string[]; quote(word: string): string } {
  return os === "windows"
    ? { argv: ["cmd.exe", "/d", "/s", "/c"], quote: quoteForCmd }
    : { argv: ["sh", "-c"], quote: quoteWord };
}

/** The line that `argv` gives to the system's shell, if it does. */
export function shellLineOf(
  argv: readonly string[],
  os: string = Deno.build.os,
): string | undefined {
  const shell = systemShell(os).argv;
  return shell.every((word, i) => argv[i] === word) ? argv[shell.length] : undefined;
}

/** Splits at blanks, honouring quotes and backslashes. Nothing is expanded. */
export function splitWords(name: string, text: string, os: string = Deno.build.os): string[] {
  const part = /'([^']*)'|"((?:[^"\\]|\\.)*)"|\\(.)|([^\s'"\\]+)|(\s+)|(.)/gs;
  // Within single quotes, a backslash is plain already.
  const line = os === "windows"
    ? text.replace(
      /"[^"]*"|'[^']*'|\\/g,
      (found) => found[0] === "'" ? found : found.replaceAll("\\", "\\\\"),
    )
    : text;
  const words: string[] = [];
  let word: string | undefined;
  for (const [, single, double, escaped, plain, blank, stray] of `${line} `.matchAll(part)) {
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
