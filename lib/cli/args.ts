/** Argument parsing for every command. */
import { UsageError } from "./command.ts";

/** A flag is a switch, takes a value, or takes a value and may be repeated. */
export type FlagKind = "switch" | "value" | "list";

export type Flags<Spec extends Record<string, FlagKind>> = {
  [Name in keyof Spec]?: Spec[Name] extends "switch" ? boolean
    : Spec[Name] extends "list" ? string[]
    : string;
};

export function parseArguments<const Spec extends Record<string, FlagKind>>(
  args: string[],
  spec: Spec,
): { flags: Flags<Spec>; positionals: string[] } {
  // Loading node:util would add a quarter to the start-up of a command that has no flag.
  if (!args.some((arg) => arg.startsWith("-"))) return { flags: {}, positionals: args };
  // deno-lint-ignore no-process-global
  const { parseArgs } = process.getBuiltinModule("node:util");
  const options = Object.fromEntries(
    Object.entries(spec).map(([name, kind]) => [name, {
      type: kind === "switch" ? "boolean" as const : "string" as const,
      multiple: kind === "list",
    }]),
  );
  try {
    const { values, positionals } = parseArgs({ args, options, allowPositionals: true });
    return { flags: values as Flags<Spec>, positionals };
  } catch (error) {
    const message = (error as Error).message.replace(/\. To specify a positional.*/s, "");
    throw new UsageError(message.replaceAll("\n", " "));
  }
}

/** Reads a whole number. `_` may group its digits. */
export function integerArgument(name: string, text: string, min: number, max = Infinity): number {
  const value = /^\d[\d_]*$/.test(text) ? Number(text.replaceAll("_", "")) : NaN;
  if (value >= min && value <= max) return value;
  const range = max === Infinity ? `of at least ${min}` : `from ${min} to ${max}`;
  throw new UsageError(`${name} must be a whole number ${range}, but is "${text}"`);
}

export function choiceArgument<T extends string>(
  name: string,
  text: string,
  choices: readonly T[],
): T {
  if (choices.includes(text as T)) return text as T;
  throw new UsageError(`${name} must be one of ${choices.join(", ")}, but is "${text}"`);
}

/** Reads a size such as `4096`, `64K`, `512M` or `2GiB`. Units are powers of 1024. */
export function bytesArgument(name: string, text: string, min: number, max: number): number {
  const [, number, unit = " "] = /^(\d+\.?\d*)\s*(?:([kmg])i?)?b?$/.exec(text.toLowerCase()) ?? [];
  const value = Math.floor(Number(number) * 1024 ** " kmg".indexOf(unit));
  if (value >= min && value <= max) return value;
  throw new UsageError(
    `${name} must be a size such as 512M, from ${min} to ${max} bytes, but is "${text}"`,
  );
}
