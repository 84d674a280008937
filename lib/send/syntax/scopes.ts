/** Lexical scopes, and the references to names that the parser finds in them. */

/**
 * One use of a name. `this`, `super`, `new.target`, `import`, `import.meta` and private names count as
 * names too, since they also get their meaning from what surrounds them.
 */
export interface NameUse {
  readonly name: string;
  readonly start: number;
  readonly end: number;
  readonly scope: LexicalScope;
  use: "read" | "write" | "call" | "typeof" | "member";
  /** For the use "member": the property after the dot. */
  member?: string;
  /** Whether it is also a key, as in `{ name }`. */
  isShorthand?: boolean;
}

export class LexicalScope {
  readonly #names = new Set<string>();

  /** A `var` belongs to the nearest scope that `holdsVars`: the body of a function. */
  constructor(readonly parent?: LexicalScope, readonly holdsVars: boolean = false) {}

  declare(name: string, keyword = "let"): void {
    if (keyword === "var" && !this.holdsVars) this.parent!.declare(name, keyword);
    else this.#names.add(name);
  }

  /** Ask only when all has been parsed, since a declaration may come after a use. */
  resolves(name: string): boolean {
    return this.#names.has(name) || (this.parent?.resolves(name) ?? false);
  }
}
