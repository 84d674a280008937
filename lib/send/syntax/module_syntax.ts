/** Which of a module's top-level names are imported, and which are exported. */
import { UNEXPECTED } from "./scanner.ts";
import { LexicalScope, type NameUse } from "./scopes.ts";
import { StatementParser } from "./statements.ts";

export interface ImportBinding {
  readonly specifier: string;
  /** As in `with { type: "json" }`. */
  readonly type?: string;
  /** The export's name, or none for the whole namespace. */
  readonly path: string[];
}

export interface ModuleSyntax {
  /** The specifier of each static import and re-export, in order. */
  readonly requests: string[];
  /** By local name. */
  readonly imports: Map<string, ImportBinding>;
  /** The exported name of each local name that has one. */
  readonly exports: Map<string, string>;
  /** The names, in any scope, of the variables that may get a new value. */
  readonly assigned: Set<string>;
  /** What it passes on from other modules, by the exported name. */
  readonly reExports: Map<string, ImportBinding>;
  /** The specifiers in `export * from`. */
  readonly exportsAllOf: string[];
  /** The specifiers of imports that bind no name. */
  readonly sideEffectImports: string[];
  /** Each use of a name, in any scope. */
  readonly uses: NameUse[];
  /** The source of a default export that has no local name. */
  defaultExport?: string;
}

/** A scope that exports what is declared in it. */
class ExportScope extends LexicalScope {
  constructor(readonly exports: Map<string, string>) {
    super(undefined, true);
  }

  override declare(name: string): void {
    this.exports.set(name, name);
  }
}

class ModuleParser extends StatementParser {
  readonly module: ModuleSyntax = {
    requests: [],
    imports: new Map(),
    exports: new Map(),
    assigned: this.varNames,
    reExports: new Map(),
    exportsAllOf: [],
    sideEffectImports: [],
    uses: this.uses,
  };

  parse(): void {
    while (this.kind !== "end") {
      if (this.eat("export")) this.#export();
      else if (this.is("import") && !["(", "."].includes(this.peek().token)) this.#import();
      else this.statement();
    }
    for (const { name, use } of this.uses) {
      if (use === "write") this.module.assigned.add(name);
    }
  }

  /** A word, or a string in the place of one. */
  #text(): string {
    return this.kind === "literal" ? (0, eval)(this.next()) : this.next();
  }

  /** `{ a, b as c }`, as pairs of the name before `as` and the name after it. */
  #namesInBraces(): [string, string][] {
    const pairs: [string, string][] = [];
    while (this.kind !== "end" && !this.eat("}")) {
      const name = this.#text();
      pairs.push([name, this.eat("as") ? this.#text() : name]);
      this.eat(",");
    }
    return pairs;
  }

  /** The specifier of an import, and its attributes. */
  #source(): Omit<ImportBinding, "path"> {
    const specifier = this.#text();
    this.module.requests.push(specifier);
    let type: string | undefined;
    if (this.eat("with")) {
      while (this.kind !== "end" && !this.eat("}")) {
        if (this.#text() === "type" && this.eat(":")) type = this.#text();
      }
    }
    return { specifier, type };
  }

  #import(): void {
    this.expect("import");
    const paths = new Map<string, string[]>();
    while (this.kind !== "literal" && this.kind !== "end") {
      if (this.eat("{")) {
        for (const [name, local] of this.#namesInBraces()) paths.set(local, [name]);
      } else if (this.eat("*")) {
        this.expect("as");
        paths.set(this.next(), []);
      } else if (this.is(",") || (this.is("from") && this.peek().kind === "literal")) this.next();
      else paths.set(this.next(), ["default"]);
    }
    const source = this.#source();
    if (paths.size === 0) this.module.sideEffectImports.push(source.specifier);
    for (const [local, path] of paths) this.module.imports.set(local, { ...source, path });
  }

  #export(): void {
    const { exports, reExports, exportsAllOf } = this.module;
    if (this.eat("default")) this.#defaultExport();
    else if (this.eat("*")) {
      const name = this.eat("as") ? this.#text() : undefined;
      this.expect("from");
      const source = this.#source();
      if (name === undefined) exportsAllOf.push(source.specifier);
      else reExports.set(name, { ...source, path: [] });
    } else if (this.eat("{")) {
      const pairs = this.#namesInBraces();
      const source = this.eat("from") ? this.#source() : undefined;
      for (const [local, name] of pairs) {
        if (source === undefined) exports.set(local, name);
        else reExports.set(name, { ...source, path: [local] });
      }
    } else {
      const { scope } = this;
      this.scope = new ExportScope(exports);
      this.declaration(true);
      this.scope = scope;
    }
  }

  #defaultExport(): void {
    const { start } = this;
    let name: string | undefined;
    if (this.is("function") || this.isAsyncFunction()) name = this.functionLiteral();
    else if (this.is("class")) name = this.classLiteral();
    else {
      this.assignment();
      name = /^[\w$]+$/.exec(this.text.slice(start, this.previousEnd))?.[0];
    }
    if (name === undefined) this.module.defaultExport = this.text.slice(start, this.previousEnd);
    else if (!this.module.exports.has(name)) this.module.exports.set(name, "default");
  }
}

export function parseModule(text: string): ModuleSyntax {
  const parser = new ModuleParser(text);
  try {
    parser.parse();
  } catch (error) {
    if (error !== UNEXPECTED) throw error;
    throw new SyntaxError(`Skein cannot read a module at "${text.substr(parser.start, 40)}"`);
  }
  return parser.module;
}
