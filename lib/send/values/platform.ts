/** Built-in objects that `postMessage` refuses or empties, and that can be made anew from plain data. */
import { receiveSignal, shareSignal } from "./abort_signal.ts";

// deno-lint-ignore no-explicit-any
type Any = any;

interface Recipe {
  take(object: Any): unknown;
  make(Class: Any, data: Any): unknown;
}

const fromText: Recipe = { take: String, make: (Class, text) => new Class(text) };
const withOptions: Recipe = {
  take: (object) => object.resolvedOptions(),
  make: (Class, options) => new Class(options.locale, options),
};

/** By the path of the class from the global object. */
const RECIPES: Record<string, Recipe> = {
  "URL": fromText,
  "URLSearchParams": fromText,
  "Headers": { take: (headers) => [...headers], make: (Class, entries) => new Class(entries) },
  "AbortSignal": { take: shareSignal, make: (_, shared) => receiveSignal(shared) },
  "DOMException": {
    take: ({ name, message, stack }) => ({ name, message, stack }),
    make: (Class, { name, message, stack }) => Object.assign(new Class(message, name), { stack }),
  },
  "TextEncoder": { take: () => 0, make: (Class) => new Class() },
  "TextDecoder": {
    take: ({ encoding, fatal, ignoreBOM }) => ({ encoding, fatal, ignoreBOM }),
    make: (Class, options) => new Class(options.encoding, options),
  },
  "Intl.Locale": fromText,
  "Intl.Collator": withOptions,
  "Intl.ListFormat": withOptions,
  "Intl.NumberFormat": withOptions,
  "Intl.DateTimeFormat": withOptions,
  "Intl.PluralRules": withOptions,
  "Intl.RelativeTimeFormat": withOptions,
  "Intl.Segmenter": withOptions,
};
const temporal: Recipe = { take: String, make: (Class, text) => Class.from(text) };

export function recipeFor(path: readonly string[]): Recipe | undefined {
  return path[0] === "Temporal" ? temporal : RECIPES[path.join(".")];
}
