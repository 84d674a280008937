/** Whatever was thrown, as text. This never throws, even if the value's own methods do. */
export function describeError(error: unknown, part: "whole" | "message" = "whole"): string {
  try {
    if (!(error instanceof Error)) return Deno.inspect(error);
    return part === "whole" ? `${error}` : `${error.message}`;
  } catch {
    return "an error that cannot be described";
  }
}

const warned = new Set<unknown>();
const MAX_WARNINGS = 1000;

/** Prints a warning, unless one with the same `key` has been printed. */
export function warnOnce(key: unknown, message: string): void {
  if (warned.has(key) || warned.size === MAX_WARNINGS) return;
  warned.add(key);
  console.warn(message);
}
