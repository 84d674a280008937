/** Argument checks. Each error names the argument and the value received. */

export const MAX_INT32 = 0x7fffffff;

export function describeValue(value: unknown): string {
  if (typeof value === "string") return JSON.stringify(value);
  if (typeof value === "function") return "a function";
  if (typeof value === "object" && value !== null) return Object.prototype.toString.call(value);
  return String(value);
}

/** For an argument of the wrong type. `wanted` completes the sentence "NAME must be ...". */
export function throwTypeError(name: string, wanted: string, value: unknown): never {
  throw new TypeError(`${name} must be ${wanted}, but is ${describeValue(value)}`);
}

/** For an argument of the right type, with a value that is not allowed. */
export function throwRangeError(name: string, wanted: string, value: unknown): never {
  throw new RangeError(`${name} must be ${wanted}, but is ${describeValue(value)}`);
}

/** Throws a `RangeError` if `value` has the expected type, and a `TypeError` if not. */
export function throwArgumentError(
  name: string,
  wanted: string,
  value: unknown,
  expectedType: "number" | "string",
): never {
  const actualType: string = typeof value;
  return (actualType === expectedType ? throwRangeError : throwTypeError)(name, wanted, value);
}

export function checkInteger(
  name: string,
  value: unknown,
  min: number,
  max = MAX_INT32,
): number {
  if (Number.isInteger(value) && (value as number) >= min && (value as number) <= max) {
    return value as number;
  }
  return throwArgumentError(name, `an integer from ${min} to ${max}`, value, "number");
}

/** A count that may also be `Infinity`. */
export function checkBound(name: string, value: unknown, min: number): number {
  if (value === Infinity || (Number.isInteger(value) && (value as number) >= min)) {
    return value as number;
  }
  return throwArgumentError(name, `an integer of at least ${min}, or Infinity`, value, "number");
}

export function checkPositive(name: string, value: unknown): number {
  if (typeof value === "number" && value > 0 && value < Infinity) return value;
  return throwArgumentError(name, "a finite number above 0", value, "number");
}

export function checkDuration(name: string, value: unknown): number {
  if (typeof value === "number" && value >= 0) return value;
  return throwArgumentError(name, "a number of milliseconds, 0 or more", value, "number");
}

export function checkChoice<T extends string>(
  name: string,
  value: unknown,
  choices: readonly T[],
): T {
  if (choices.includes(value as T)) return value as T;
  return throwArgumentError(name, `one of ${choices.join(", ")}`, value, "string");
}

export function checkFunction<T>(name: string, value: T): T {
  return typeof value === "function" ? value : throwTypeError(name, "a function", value);
}

/** Refuses a misspelt option, which would otherwise silently take its default. */
export function checkOptions(options: unknown, known: readonly string[]): void {
  if (typeof options !== "object" || options === null) {
    throwTypeError("options", `an object with ${known.join(", ")}`, options);
  }
  for (const name of Object.keys(options)) {
    if (!known.includes(name)) {
      throw new TypeError(`unknown option ${name}; the options are ${known.join(", ")}`);
    }
  }
}

export function isObject(value: unknown): value is object {
  return (typeof value === "object" && value !== null) || typeof value === "function";
}

// deno-lint-ignore no-explicit-any
export type AnyFunction = (...args: any[]) => any;
