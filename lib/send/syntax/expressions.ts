/**
 * The expressions of a recursive-descent parser for strict-mode JavaScript. It builds no tree: it only
 * records declarations and uses of names. So it needs no operator precedence either.
 *
 * `[a, b]` may turn out to be the left side of an assignment. So each method that parses an expression
 * returns its "targets": the uses that would be written to, if an assignment operator followed.
 */
import { Scanner, UNEXPECTED } from "./scanner.ts";
import { LexicalScope, type NameUse } from "./scopes.ts";

const words = (text: string): Set<string> => new Set(text.split(" "));
const PREFIX = words("! ~ + - ++ -- typeof void delete await new");
const BINARY = words("+ - * / % ** & | ^ << >> >>> && || ?? == != === !== < > <= >= instanceof in");
/** These make sense for any value, a function too. */
const ON_ANY_VALUE = words("! void await && || ?? == != === !== instanceof in");
const ASSIGNMENT = words("= += -= *= /= %= **= &= |= ^= <<= >>= >>>= &&= ||= ??=");
const REPLACEMENT = words("= &&= ||= ??=");
const CONSTANTS = words("true false null");
const CLOSERS = words(") ] } , ; : in");
const MODIFIERS = words("async get set static");
/** After one of these, a word such as `get` is a member's name, and no modifier. */
const AFTER_KEY = words("( = ; } , :");
/** What every function but an arrow function binds for itself. */
const OWN_NAMES = ["this", "arguments", "new.target"];
const NO_TARGETS: NameUse[] = [];

export interface StaticMember {
  readonly start: number;
  readonly end: number;
  readonly isPrivate: boolean;
}

/** An expression that defining a class evaluates: what it extends, or the computed key of a method. */
export interface ClassPart {
  readonly start: number;
  readonly end: number;
  readonly scope: LexicalScope;
  /** For a key. */
  readonly methodEnd?: number;
}

export interface Parameters {
  count: number;
  hasRest: boolean;
}

export abstract class ExpressionParser extends Scanner {
  readonly uses: NameUse[] = [];
  /** The names that `var` declares. Unlike others, such a declaration can run more than once. */
  readonly varNames: Set<string> = new Set();
  /** Whether a class declares a private member of its instances. */
  hasPrivateMembers = false;
  /** The static fields and blocks of classes that are made at once, and not inside a function. */
  readonly statics: StaticMember[] = [];
  /** Those of the class that the text starts with. */
  readonly classParts: ClassPart[] = [];
  /** Those of the outermost function, with defaults or without. */
  parameters: Parameters | undefined;
  protected scope: LexicalScope = new LexicalScope(undefined, true);
  /** Where a "(" was found to start no arrow function. Trying again could take exponential time. */
  readonly #notArrows = new Set<number>();
  /** The expression in the last key, if that was computed. */
  #computedKey: ClassPart | undefined;

  /** Parses statements up to and including a "}". */
  protected abstract statementsUntilBrace(): void;

  protected inScope(parse: () => void, holdsVars = false): void {
    const outer = this.scope;
    this.scope = new LexicalScope(outer, holdsVars);
    try {
      parse();
    } finally {
      this.scope = outer;
    }
  }

  expression(allowsIn = true): NameUse[] {
    let targets = this.assignment(allowsIn);
    while (this.eat(",")) {
      this.assignment(allowsIn);
      targets = NO_TARGETS;
    }
    return targets;
  }

  protected assignment(allowsIn = true): NameUse[] {
    if (this.eat("yield")) {
      const hasOperand = !this.isAfterLineBreak && !CLOSERS.has(this.token);
      if (this.eat("*") || hasOperand) this.assignment(allowsIn);
      return NO_TARGETS;
    }
    if (this.#arrowFunction(allowsIn)) return NO_TARGETS;
    let targets = this.#operand();
    let left = targets;
    while (BINARY.has(this.token) && (allowsIn || !this.is("in"))) {
      const isComputed = !ON_ANY_VALUE.has(this.next());
      const right = this.#operand();
      if (isComputed) markOperands([...left, ...right]);
      left = right;
      targets = NO_TARGETS;
    }
    if (this.eat("?")) {
      this.assignment();
      this.expect(":");
    } else if (ASSIGNMENT.has(this.token)) {
      markWritten(targets, !REPLACEMENT.has(this.next()));
    } else return targets;
    this.assignment(allowsIn);
    return NO_TARGETS;
  }

  /** A name or a destructuring pattern that declares its names. */
  protected binding(keyword: string): void {
    const element = (): void => {
      this.binding(keyword);
      if (this.eat("=")) this.assignment();
    };
    if (this.eat("[")) this.#list("]", element);
    else if (this.eat("{")) {
      this.#list("}", (isRest) => {
        if (!isRest && (this.kind !== "word" || this.peek().token === ":")) {
          this.#key();
          this.expect(":");
        }
        element();
      });
    } else if (this.kind === "word") {
      if (keyword === "var") this.varNames.add(this.token);
      this.scope.declare(this.next(), keyword);
    } else throw UNEXPECTED;
  }

  /** From `async` or `function` on. Returns the function's name, which is bound inside it. */
  protected functionLiteral(): string | undefined {
    this.eat("async");
    this.expect("function");
    this.eat("*");
    const name = this.kind === "word" ? this.next() : undefined;
    this.functionRest(name === undefined ? [] : [name]);
    return name;
  }

  /** The parameters and the body of a function that is no arrow function. */
  functionRest(furtherNames: string[]): void {
    this.inScope(() => {
      this.scope.runsLater = true;
      for (const name of [...OWN_NAMES, ...furtherNames]) this.scope.declare(name);
      this.#parameters();
      this.#body();
    });
  }

  /** From `class` on. Returns the class's name, which is bound inside it. */
  protected classLiteral(): string | undefined {
    const parts = this.start === 0 ? this.classParts : [];
    this.expect("class");
    const name = this.kind === "word" && !this.is("extends") ? this.next() : undefined;
    this.inScope(() => {
      if (name !== undefined) this.scope.declare(name);
      if (this.eat("extends")) parts.push(this.#part(() => this.#operand()));
      this.expect("{");
      while (!this.eat("}")) {
        if (!this.eat(";")) this.#classMember(parts);
      }
    });
    return name;
  }

  /** Parses up to the end of a member's key, and returns the modifiers before it. */
  memberHead(): string[] {
    const modifiers: string[] = [];
    while (MODIFIERS.has(this.token)) {
      const { token, isAfterLineBreak } = this.peek();
      if (AFTER_KEY.has(token) || (this.is("async") && isAfterLineBreak)) break;
      modifiers.push(this.next());
    }
    if (this.eat("*")) modifiers.push("*");
    if (this.kind === "private") {
      this.scope.declare(this.token);
      this.hasPrivateMembers ||= !modifiers.includes("static");
    }
    if (!this.is("{")) this.#key();
    return modifiers;
  }

  #part(parse: () => void): ClassPart {
    const { start, scope } = this;
    parse();
    return { start, end: this.previousEnd, scope };
  }

  #classMember(parts: ClassPart[]): void {
    const { start } = this;
    const isPrivate = this.is("static") && this.peek().kind === "private";
    const isStatic = this.memberHead().includes("static");
    if (this.is("(")) {
      const key = this.#computedKey;
      this.functionRest(["super"]);
      if (key !== undefined) parts.push({ ...key, methodEnd: this.previousEnd });
      return;
    }
    // A static block or a field's initialiser, each of which is like a method with no parameters.
    this.inScope(() => {
      this.scope.runsLater ||= !isStatic;
      for (const name of [...OWN_NAMES, "super"]) this.scope.declare(name);
      if (this.is("{")) this.#body();
      else if (this.eat("=")) this.assignment();
    });
    if (isStatic && !this.scope.runsLater) {
      this.statics.push({ start, end: this.previousEnd, isPrivate });
    }
  }

  #key(): void {
    this.#computedKey = undefined;
    if (this.eat("[")) {
      this.#computedKey = this.#part(() => this.assignment());
      this.expect("]");
    } else if (this.kind === "punctuator" || this.kind === "end") throw UNEXPECTED;
    else this.next();
  }

  /** Items with commas between them, up to and including `closer`. */
  #list(closer: string, item: (isRest: boolean) => void): void {
    while (!this.eat(closer)) {
      if (this.eat(",")) continue;
      const isRest = this.eat("...");
      const first = this.uses.length;
      item(isRest);
      if (isRest && this.uses[first]?.end === this.previousEnd) markOperands([this.uses[first]]);
      if (!this.is(closer)) this.expect(",");
    }
  }

  #parameters(): void {
    const parameters = { count: 0, hasRest: false };
    this.parameters ??= parameters;
    this.expect("(");
    this.#list(")", (isRest) => {
      if (isRest) parameters.hasRest = true;
      else parameters.count++;
      this.binding("let");
      if (this.eat("=")) this.assignment();
    });
  }

  /** In a scope of its own, since a parameter's default value does not see the body's variables. */
  #body(): void {
    this.expect("{");
    this.inScope(() => this.statementsUntilBrace(), true);
  }

  /** Parses an arrow function if one starts here, and returns whether one did. */
  #arrowFunction(allowsIn: boolean): boolean {
    if (this.kind === "word" ? !this.is("async") && this.peek().token !== "=>" : !this.is("(")) {
      return false;
    }
    const { start, uses: { length } } = this;
    if (this.#notArrows.has(start)) return false;
    const rewind = this.mark();
    let isArrow = false;
    try {
      this.inScope(() => {
        this.scope.runsLater = true;
        if (this.is("async") && this.peek().token !== "=>") {
          this.next();
          if (this.isAfterLineBreak) throw UNEXPECTED;
        }
        if (this.is("(")) this.#parameters();
        else {
          this.parameters ??= { count: 1, hasRest: false };
          this.binding("let");
        }
        this.expect("=>");
        isArrow = true;
        if (this.is("{")) this.#body();
        else this.assignment(allowsIn);
      });
    } catch (error) {
      if (error !== UNEXPECTED || isArrow) throw error;
      this.#notArrows.add(start);
      this.uses.length = length;
      rewind();
    }
    return isArrow;
  }

  /** A value with its prefix and postfix operators, members and calls. */
  #operand(): NameUse[] {
    if (PREFIX.has(this.token) && !(this.is("new") && this.peek().token === ".")) {
      const operator = this.next();
      const isName = this.kind === "word";
      const targets = this.#operand();
      if (operator === "++" || operator === "--") markWritten(targets, true);
      else if (isName && targets.length === 1 && operator === "typeof") targets[0].use = "typeof";
      else if (isName && targets.length === 1 && operator === "new") targets[0].use = "call";
      else if (isName && !ON_ANY_VALUE.has(operator)) markOperands(targets);
      return NO_TARGETS;
    }
    const isName = this.kind === "word";
    let targets = this.#primary();
    const root = isName ? targets[0] : undefined;
    while (this.#suffix(isName ? targets[0] : undefined)) targets = NO_TARGETS;
    const isSet = ASSIGNMENT.has(this.token) || this.is("++") || this.is("--");
    if (root !== undefined && targets === NO_TARGETS && isSet) root.setsMember = true;
    if (this.isAfterLineBreak || !(this.eat("++") || this.eat("--"))) return targets;
    markWritten(targets, true);
    return NO_TARGETS;
  }

  /** Parses one member access, call or tagged template, if one follows. `subject` is a name before it. */
  #suffix(subject: NameUse | undefined): boolean {
    const hasDot = this.eat(".") || this.eat("?.");
    if (this.eat("[")) {
      if (subject) subject.use = "operand";
      markOperands(this.expression());
      this.expect("]");
    } else if (this.is("(") || this.is("`")) {
      if (subject) subject.use = "call";
      if (this.eat("(")) this.#list(")", () => this.assignment());
      else this.#template();
    } else if (hasDot) {
      if (subject) [subject.use, subject.member] = ["member", this.token];
      if (this.kind === "private") this.#name();
      else this.next();
    } else return false;
    return true;
  }

  #primary(): NameUse[] {
    if (this.kind === "literal" || CONSTANTS.has(this.token)) this.next();
    else if (this.is("function") || this.isAsyncFunction()) this.functionLiteral();
    else if (this.is("class")) this.classLiteral();
    else if (this.kind === "word" || this.kind === "private") return [this.#name()];
    else if (this.is("`")) this.#template();
    else if (this.is("/") || this.is("/=")) this.skipRegExp();
    else return this.#bracketed();
    return NO_TARGETS;
  }

  protected isAsyncFunction(): boolean {
    if (!this.is("async")) return false;
    const { token, isAfterLineBreak } = this.peek();
    return token === "function" && !isAfterLineBreak;
  }

  #bracketed(): NameUse[] {
    const targets: NameUse[] = [];
    if (this.eat("[")) this.#list("]", () => targets.push(...this.assignment()));
    else if (this.eat("{")) {
      this.#list("}", (isRest) => targets.push(...isRest ? this.assignment() : this.#property()));
    } else {
      this.expect("(");
      targets.push(...this.expression());
      this.expect(")");
    }
    return targets;
  }

  #property(): NameUse[] {
    if (this.kind === "word" && [",", "}", "="].includes(this.peek().token)) {
      const use = this.#name();
      use.isShorthand = true;
      if (this.eat("=")) this.assignment();
      return [use];
    }
    this.memberHead();
    if (this.eat(":")) return this.assignment();
    this.functionRest(["super"]);
    return NO_TARGETS;
  }

  #template(): void {
    while (this.skipTemplateText()) markOperands(this.expression());
  }

  #name(): NameUse {
    const { start, scope } = this;
    let name = this.next();
    if ((name === "new" || name === "import") && this.eat(".")) name += `.${this.next()}`;
    const use: NameUse = { name, start, end: this.previousEnd, scope, use: "read" };
    this.uses.push(use);
    return use;
  }
}

export function markWritten(targets: NameUse[], isUpdate = false): void {
  for (const target of targets) Object.assign(target, { use: "write", isUpdate });
}

export function markOperands(uses: NameUse[]): void {
  for (const each of uses) {
    if (each.use === "read") each.use = "operand";
  }
}
