/** What the source of a function says about it: above all, which names it takes from outside. */
import type { ClassPart, Parameters, StaticMember } from "./expressions.ts";
import { UNEXPECTED } from "./scanner.ts";
import type { NameUse } from "./scopes.ts";
import { StatementParser } from "./statements.ts";

export interface FunctionSyntax {
  /** Each use of a name that the function does not declare, in the order of the source. */
  readonly freeUses: NameUse[];
  /** For a method: where its parameters start, and what stands for `async` and `*` before its name. */
  readonly method?: { readonly start: number; readonly prefix: string };
  /** For a class: whether its instances have private members. */
  readonly hasPrivateMembers: boolean;
  /** For a class: its static fields and blocks. */
  readonly statics: StaticMember[];
  readonly classParts: ClassPart[];
  readonly parameters: Parameters | undefined;
}

function parseAs(form: "expression" | "method", text: string): FunctionSyntax | undefined {
  const parser = new StatementParser(text);
  let method: FunctionSyntax["method"];
  try {
    if (form === "expression") parser.expression();
    else {
      const prefix = parser.memberHead().filter((word) => word === "async" || word === "*").join(
        " ",
      );
      method = { start: parser.start, prefix };
      // A computed key has been evaluated already, and is not sent.
      parser.uses.length = 0;
      parser.functionRest([]);
    }
  } catch (error) {
    if (error === UNEXPECTED) return undefined;
    throw error;
  }
  if (parser.kind !== "end") return undefined;
  const freeUses = parser.uses.filter(({ name, scope }) => !scope.resolves(name));
  const { hasPrivateMembers, statics, classParts, parameters } = parser;
  return { freeUses, method, hasPrivateMembers, statics, classParts, parameters };
}

/** Parses what `toString` returns for a function. A built-in or bound one has no source. */
export function parseFunction(text: string): FunctionSyntax | undefined {
  return parseAs("expression", text) ?? parseAs("method", text);
}
