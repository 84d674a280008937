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
  /** An `"operand"` is computed with, indexed or spread, as in `2 * n`. A `"read"` is only passed on or tested. */
  use: "read" | "operand" | "write" | "call" | "typeof" | "member";
  /** For the use "member": the property after the dot. */
  member?: string;
  /** Whether a property that it leads to is assigned to, as in `name.a[i] = 1`. */
  setsMember?: boolean;
  /** For the use "write": whether the new value is made from the old, as in `count++` or `sum += x`. */
  isUpdate?: boolean;
  /** Whether it is also a key, as in `{ name }`. */
  isShorthand?: boolean;
}

export class LexicalScope {
  /** Whether its code runs only when a function is called, or an instance is made. */
  runsLater: boolean;
  readonly #names = new Set<string>();

  /** A `var` belongs to the nearest scope that `holdsVars`: the body of a function. */
  constructor(readonly parent?: LexicalScope, readonly holdsVars: boolean = false) {
    this.runsLater = parent?.runsLater ?? false;
  }

  declare(name: string, keyword = "let"): void {
    if (keyword === "var" && !this.holdsVars) this.parent!.declare(name, keyword);
    else this.#names.add(name);
  }

  /** Ask only when all has been parsed, since a declaration may come after a use. */
  resolves(name: string): boolean {
    return this.#names.has(name) || (this.parent?.resolves(name) ?? false);
  }
}
