/** Whatever was thrown, as text. This never throws, even if the value's own methods do. */
export function describeError(error: unknown, part: "whole" | "message" = "whole"): string {
  try {
    if (!(error instanceof Error)) return Deno.inspect(error);
    return part === "whole" ? `${error}` : `${error.message}`;
  } catch {
    return "an error that cannot be described";
  }
}
