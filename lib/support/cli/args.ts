/** Argument parsing for every command. */
import { UsageError } from "./command.ts";

/** A flag is a switch, takes a value, or takes a value and may be repeated. */
export type FlagKind = "switch" | "value" | "list";

export type Flags<Spec extends Record<string, FlagKind>> = {
  [Name in keyof Spec]?: Spec[Name] extends "switch" ? boolean
    : Spec[Name] extends "list" ? string[]
    : string;
};

/**
 * Reads `--name`, `--name value` and `--name=value`. All after `--` is positional. It follows
 * `node:util`'s `parseArgs`, whose loading would double the start-up of a short run.
 */
export function parseArguments<const Spec extends Record<string, FlagKind>>(
  args: string[],
  spec: Spec,
): { flags: Flags<Spec>; positionals: string[] } {
  const flags: Record<string, boolean | string | string[]> = {};
  const positionals: string[] = [];
  const rest = [...args];
  for (let arg; (arg = rest.shift()) !== undefined;) {
    if (arg === "--") positionals.push(...rest.splice(0));
    else if (!looksLikeFlag(arg)) positionals.push(arg);
    else {
      const [, name = "", attached] = /^--([^=]+)(?:=([^]*))?$/.exec(arg) ?? [];
      if (!Object.hasOwn(spec, name)) throw new UsageError(`Unknown option '${arg.split("=")[0]}'`);
      if (spec[name] === "switch") {
        if (attached !== undefined) {
          throw new UsageError(`Option '--${name}' does not take an argument`);
        }
        flags[name] = true;
        continue;
      }
      const value = attached ?? takeValue(name, rest);
      flags[name] = spec[name] === "list" ? [...flags[name] as string[] ?? [], value] : value;
    }
  }
  return { flags: flags as Flags<Spec>, positionals };
}

function looksLikeFlag(arg: string): boolean {
  return arg.length > 1 && arg.startsWith("-");
}

function takeValue(name: string, rest: string[]): string {
  const value = rest.shift();
  if (value === undefined) throw new UsageError(`Option '--${name} <value>' argument missing`);
  if (!looksLikeFlag(value)) return value;
  throw new UsageError(
    `Option '--${name}' needs a value; for one that starts with a dash, write '--${name}=${value}'`,
  );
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
