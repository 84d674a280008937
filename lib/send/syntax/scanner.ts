/**
 * Splits JavaScript into tokens. The text has already been compiled by the engine, so nothing is
 * validated. Only the parser knows where a `/` starts a regular expression, or a `}` resumes a template,
 * so it asks for those.
 */

export type TokenKind = "word" | "private" | "literal" | "punctuator" | "end";

const ESCAPE = String.raw`\\u[\da-fA-F]{4}|\\u\{[\da-fA-F]+\}`;
const BLANK = /(?:\s+|\/\/.*|\/\*[^]*?\*\/|^#!.*)+/y;
const WORD = new RegExp(
  String.raw`#?(?:[\p{ID_Start}$_]|${ESCAPE})(?:[\p{ID_Continue}$\u200c\u200d]+|${ESCAPE})*`,
  "uy",
);
/** Tried first, since compiling `WORD` takes a millisecond. */
const ASCII_WORD = /#?[A-Za-z$_][\w$]*(?![\w$\\\x80-\uffff])/y;
const MAY_START_WORD = /[#\w$\\\x80-\uffff]/y;
const LITERAL =
  /0[xob][\da-f_]+n?|(?:\d[\d_]*\.?[\d_]*|\.\d[\d_]*)(?:e[+-]?[\d_]+)?n?|"[^"\\]*(?:\\[^][^"\\]*)*"|'[^'\\]*(?:\\[^][^'\\]*)*'/iy;
const PUNCTUATOR =
  /\.\.\.|=>|\?\.(?!\d)|\+\+|--|[=!]==?|(?:>>>?|<<|\*\*|&&|\|\||\?\?|[-+*/%&|^<>])=?|[^]/y;
const REGEXP = /\/(?:[^\\/[]|\\.|\[(?:[^\\\]]|\\.)*\])+\/\w*/y;
/** The text of a template, up to and including its end or the start of its next substitution. */
const TEMPLATE_TEXT = /[^`\\$]*(?:(?:\\[^]|\$(?!\{))[^`\\$]*)*(?:`|\$\{)/y;
const LINE_BREAK = /[\n\r\u2028\u2029]/;

function unescapeWord(word: string): string {
  return word.replace(
    /\\u\{(\w+)\}|\\u(\w{4})/g,
    (_, long, short) => String.fromCodePoint(parseInt(long ?? short, 16)),
  );
}

/** Thrown where the text does not go on as expected. The parser may then try another reading. */
export const UNEXPECTED: unique symbol = Symbol("unexpected token");

export class Scanner {
  kind: TokenKind = "end";
  /** The current token. A string keeps its quotes, so it never equals a word or a punctuator. */
  token = "";
  start = 0;
  end = 0;
  previousEnd = 0;
  isAfterLineBreak = false;

  constructor(readonly text: string) {
    this.next();
  }

  /** Moves to the next token, and returns the one that was current. */
  next(): string {
    const { token } = this;
    const blank = this.#match(BLANK, this.end) ?? "";
    this.previousEnd = this.end;
    this.start = this.end + blank.length;
    this.isAfterLineBreak = LINE_BREAK.test(blank);
    if (
      !this.#read(ASCII_WORD, "word") && !this.#read(LITERAL, "literal") && !this.#readRareWord()
    ) {
      if (!this.#read(PUNCTUATOR, "punctuator")) [this.kind, this.token] = ["end", ""];
    } else if (this.kind === "word") {
      if (this.token.includes("\\")) this.token = unescapeWord(this.token);
      if (this.token[0] === "#") this.kind = "private";
    }
    return token;
  }

  is(token: string): boolean {
    return this.token === token;
  }

  eat(token: string): boolean {
    if (this.token !== token) return false;
    this.next();
    return true;
  }

  expect(token: string): void {
    if (!this.eat(token)) throw UNEXPECTED;
  }

  /** Returns a function that moves back to the current token. */
  mark(): () => void {
    const { kind, token, start, end, previousEnd, isAfterLineBreak } = this;
    return () =>
      void Object.assign(this, { kind, token, start, end, previousEnd, isAfterLineBreak });
  }

  /** The token after the current one, or the `count`th. */
  peek(count = 1): Pick<Scanner, "kind" | "token" | "isAfterLineBreak"> {
    const rewind = this.mark();
    for (let i = 0; i < count; i++) this.next();
    const { kind, token, isAfterLineBreak } = this;
    rewind();
    return { kind, token, isAfterLineBreak };
  }

  /** Skips the regular expression that starts at the current token. */
  skipRegExp(): void {
    if (!this.#read(REGEXP, "literal")) throw UNEXPECTED;
    this.next();
  }

  /** Skips the text after the current "`" or "}", and returns whether a substitution follows. */
  skipTemplateText(): boolean {
    const text = this.#match(TEMPLATE_TEXT, this.start + 1);
    if (text === undefined) throw UNEXPECTED;
    this.end = this.start + 1 + text.length;
    this.next();
    return text.endsWith("{");
  }

  #readRareWord(): boolean {
    return this.#match(MAY_START_WORD, this.start) !== undefined && this.#read(WORD, "word");
  }

  #match(pattern: RegExp, at: number): string | undefined {
    pattern.lastIndex = at;
    return pattern.test(this.text) ? this.text.slice(at, pattern.lastIndex) : undefined;
  }

  #read(pattern: RegExp, kind: TokenKind): boolean {
    const token = this.#match(pattern, this.start);
    if (token === undefined) return false;
    this.kind = kind;
    this.token = token;
    this.end = this.start + token.length;
    return true;
  }
}
