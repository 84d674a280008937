/**
 * A strict JSON scanner that keeps what `JSON.parse` loses: each member of the outer object as it
 * was written, and the members that came before a fault.
 */
import { DEPTH_LIMIT } from "./text.ts";

const JSON_BLANKS = /[ \t\r\n]*/y;
// deno-lint-ignore no-control-regex
const JSON_PLAIN_RUN = /[^"\\\x00-\x1f]*/y;
const JSON_ESCAPE = /\\(?:["\\/bfnrt]|u[0-9a-fA-F]{4})/y;
const JSON_SCALAR = /-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?|true|false|null/y;

export class JsonScan {
  /** The source text of the outer object's members, by lower-case key. The last of a key wins. */
  readonly members: Map<string, string> = new Map();
  /** Why the text is not one JSON value, if it is not. */
  fault: "truncated" | "unexpected" | "deep" | undefined;
  /** Where the scan stopped. */
  at = 0;
  readonly #text: string;

  constructor(text: string) {
    this.#text = text;
    if (this.#value(0) && this.#next() === undefined) return;
    this.fault ??= this.at >= text.length ? "truncated" : "unexpected";
  }

  #match(pattern: RegExp): boolean {
    pattern.lastIndex = this.at;
    if (!pattern.test(this.#text)) return false;
    this.at = pattern.lastIndex;
    return true;
  }

  /** Skips blanks, and returns the character after them. */
  #next(): string | undefined {
    if (this.#text.charCodeAt(this.at) <= 0x20) this.#match(JSON_BLANKS);
    return this.#text[this.at];
  }

  #accept(character: string): boolean {
    if (this.#next() !== character) return false;
    this.at++;
    return true;
  }

  #value(depth: number): boolean {
    const first = this.#next();
    if (first === '"') return this.#string();
    if (first !== "{" && first !== "[") return this.#match(JSON_SCALAR);
    if (depth === DEPTH_LIMIT) {
      this.fault = "deep";
      return false;
    }
    const closer = first === "{" ? "}" : "]";
    this.at++;
    if (this.#accept(closer)) return true;
    do {
      if (!(first === "{" ? this.#member(depth + 1) : this.#value(depth + 1))) return false;
    } while (this.#accept(","));
    return this.#accept(closer);
  }

  #member(depth: number): boolean {
    if (this.#next() !== '"') return false;
    const keyStart = this.at;
    if (!this.#string()) return false;
    const key = this.#text.slice(keyStart, this.at);
    if (!this.#accept(":")) return false;
    const quoted = this.#next() === '"';
    const start = this.at;
    if (!this.#value(depth)) return false;
    const value = this.#text.slice(start, this.at);
    const after = this.#next();
    // A number with no delimiter after it may have been cut short.
    if (depth === 1 && (quoted || after === "," || after === "}")) {
      this.members.set(
        (key.includes("\\") ? JSON.parse(key) : key.slice(1, -1)).toLowerCase(),
        value,
      );
    }
    return true;
  }

  #string(): boolean {
    this.at++;
    do {
      this.#match(JSON_PLAIN_RUN);
    } while (
      this.#text[this.at] === "\\" && this.#match(JSON_ESCAPE)
    );
    if (this.#text[this.at] !== '"') return false;
    this.at++;
    return true;
  }
}
