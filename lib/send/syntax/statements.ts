/** The statements of the parser that `expressions.ts` begins. */
import { ExpressionParser, markOperands, markWritten } from "./expressions.ts";

export class StatementParser extends ExpressionParser {
  protected statementsUntilBrace(): void {
    while (!this.eat("}")) this.statement();
  }

  /**
   * Only what a keyword means for names matters here. So `else`, `do` and `try` are skipped, and the
   * statement after each is read as if it stood alone.
   */
  protected statement(): void {
    switch (this.token) {
      case "{":
        this.next();
        return this.inScope(() => this.statementsUntilBrace());
      case ";":
      case "else":
      case "do":
      case "try":
      case "finally":
      case "debugger":
      case "throw":
        return void this.next();
      case "if":
      case "while":
      case "switch":
        this.next();
        this.expect("(");
        this.expression();
        return this.expect(")");
      case "case":
      case "default":
        if (this.next() === "case") this.expression();
        return this.expect(":");
      case "return":
        this.next();
        if (!this.isAfterLineBreak && !this.is(";") && !this.is("}")) this.expression();
        return;
      case "break":
      case "continue":
        this.next();
        if (!this.isAfterLineBreak && this.kind === "word") this.next();
        return;
      case "catch":
        return this.inScope(() => this.#catchClause());
      case "for":
        return this.inScope(() => this.#forLoop());
    }
    if (this.declaration(true)) return;
    if (this.kind !== "word" || this.peek().token !== ":") return void this.expression();
    // A label.
    this.next();
    this.next();
  }

  /** Parses a declaration if one starts here, and returns whether one did. */
  protected declaration(allowsIn: boolean): boolean {
    if (this.is("function") || this.isAsyncFunction()) this.scope.declare(this.functionLiteral()!);
    else if (this.is("class")) this.scope.declare(this.classLiteral()!);
    else if (this.is("var") || this.is("let") || this.is("const") || this.#isUsing(allowsIn)) {
      this.eat("await");
      const keyword = this.next();
      do {
        this.binding(keyword);
        if (this.eat("=")) this.assignment(allowsIn);
      } while (this.eat(","));
    } else return false;
    return true;
  }

  /** `using` is a keyword only before a name on the same line. */
  #isUsing(allowsOf: boolean): boolean {
    const isAwaited = this.is("await") && this.peek().token === "using";
    if (!isAwaited && !this.is("using")) return false;
    const { kind, token, isAfterLineBreak } = this.peek(isAwaited ? 2 : 1);
    if (kind !== "word" || isAfterLineBreak || token === "in" || token === "instanceof") {
      return false;
    }
    return token !== "of" || allowsOf || isAwaited || this.peek(2).token === "=";
  }

  #catchClause(): void {
    this.expect("catch");
    if (this.eat("(")) {
      this.binding("let");
      this.expect(")");
    }
    this.statement();
  }

  #forLoop(): void {
    this.expect("for");
    this.eat("await");
    this.expect("(");
    const targets = this.is(";") || this.declaration(false) ? [] : this.expression(false);
    if (this.eat("of") || this.eat("in")) {
      markWritten(targets);
      const first = this.uses.length;
      const isName = this.kind === "word";
      this.expression();
      if (isName && this.uses[first]?.end === this.previousEnd) markOperands([this.uses[first]]);
    }
    while (this.eat(";")) {
      if (!this.is(";") && !this.is(")")) this.expression();
    }
    this.expect(")");
    this.#wholeStatement();
  }

  /** One statement with all its parts. The body of a `for` must end where the loop's scope does. */
  #wholeStatement(): void {
    const { token } = this;
    const isLabel = this.kind === "word" && this.peek().token === ":";
    this.statement();
    if (isLabel || ["if", "while", "switch", "do", "try", "throw"].includes(token)) {
      this.#wholeStatement();
    } else if (token !== "{" && token !== ";" && token !== "for") this.eat(";");
    if (token === "if" && this.eat("else")) this.#wholeStatement();
    if (token === "try" && this.is("catch")) this.statement();
    if (token === "try" && this.eat("finally")) this.statement();
    if (token === "do") {
      this.statement();
      this.eat(";");
    }
  }
}
