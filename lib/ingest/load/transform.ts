/** A user's module that maps or drops each row. */
import { excerpt } from "../errors.ts";

/**
 * The default export of a transform module. It gets a row's cells by column name, and returns the row
 * to store, or `null` or `undefined` to drop it. It may be called more than once for a row.
 */
export type Transform = (
  row: Record<string, string>,
) => object | null | undefined | Promise<object | null | undefined>;

export type Value = string | number | null;

const transforms = new Map<string, Promise<Transform>>();

export function loadTransform(url: string): Promise<Transform> {
  const load = async (): Promise<Transform> => {
    const { default: transform } = await import(url);
    if (typeof transform !== "function") {
      throw new TypeError("its default export is not a function");
    }
    return transform;
  };
  return transforms.get(url) ?? transforms.set(url, load()).get(url)!;
}

/** A transform's value, as text or a number. */
export function storable(name: string, value: unknown): Value {
  if (typeof value === "string" || (typeof value === "number" && Number.isFinite(value))) {
    return value;
  }
  if (value === null || value === undefined) return null;
  if (typeof value === "bigint" || typeof value === "boolean") return `${BigInt(value)}`;
  if (value instanceof Date) return value.toISOString();
  throw new Error(
    `it gave ${Deno.inspect(value).slice(0, 60)} for ${excerpt(name)}, which cannot be stored`,
  );
}
