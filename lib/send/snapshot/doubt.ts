import { isProxy } from "../../platform/internals.ts";
import { isObject } from "../../support/check.ts";
import { describeError } from "../../support/errors.ts";

/** A reason why another thread might not get what this one would. Its two parts complete a loop's warning. */
export class Doubt {
  /** `cause` is a clause with no full stop. `cure` is whole sentences. */
  constructor(readonly cause: string, readonly cure: string) {}
}

/** A variable of the user's, for messages. */
export interface Variable {
  readonly name: string;
  /** As in "main.ts:7". */
  readonly place: string | undefined;
}

export function labelOfVariable({ name, place }: Variable): string {
  return place === undefined ? `\`${name}\`` : `\`${name}\` (${place})`;
}

function threadLocalFor(name: string): string {
  return `const ${name} = threadLocal(() => ...), and use ${name}.get().`;
}

const NOT_FOR_SEQUENCES =
  " A random generator would repeat itself on each, so seed one for each item instead.";

/** One for each thread would give another answer where the value is a sequence, or has listeners or a context. */
function cureForCopy(name: string, value: unknown): string {
  const has = (method: string): boolean => isObject(value) && !isProxy(value) && method in value;
  if (name.startsWith("bound ")) {
    return `Call it from an arrow function: (item) => object.${
      name.replaceAll("bound ", "")
    }(item).`;
  }
  if (has("next") && (has("return") || value instanceof Iterator)) {
    return `Take its values before the loop: items.map((item) => [item, ${name}.next().value]).`;
  }
  if (has("getStore")) return `Read it before the loop: const store = ${name}.getStore().`;
  if (has("emit") || has("dispatchEvent")) {
    return `Use it with the results: for await (const result of parallel(items).map(...)) ${name}.${
      has("emit") ? "emit" : "dispatchEvent"
    }(...).`;
  }
  const mayBeRandom = /rand|rng|seed|fake|chance/i.test(name);
  return `Make one on each thread: ${threadLocalFor(name)}${mayBeRandom ? NOT_FOR_SEQUENCES : ""}`;
}

/** `value` is what the variable holds. */
export function cannotCopy(variable: Variable, value: unknown): Doubt {
  return new Doubt(
    `${labelOfVariable(variable)} cannot be copied to another thread`,
    cureForCopy(variable.name, value),
  );
}

/** What gives the same answer as changing a variable that holds `value`. */
function cureForChange(name: string, value: unknown): string {
  if (value === null) {
    return "If it is filled on first use, fill it before the loop. If it keeps a result, use find or fold: " +
      `${name} = await parallel(items).find(...).`;
  }
  if (!isObject(value)) {
    return "Count with parallel(items, { onProgress }), and add up with fold. If it is the state of a random " +
      "generator, seed one for each item: (item, index) => simulate(item, generator(index)).";
  }
  const forResults = ArrayBuffer.isView(value) && !(value instanceof DataView)
    ? `keep it in shared memory: const ${name} = sharedArray(${value.constructor.name}, length).`
    : "return them instead: const results = await parallel(items).map(...), or use fold.";
  return `If it collects results, ${forResults} If it is only a cache or scratch space, make one on each thread: ` +
    threadLocalFor(name);
}

/** `value` is the object that has changed, or what the variable held. It is `null` for one that was empty. */
export function isChanged(variable: Variable, value?: unknown): Doubt {
  return new Doubt(
    `${
      labelOfVariable(variable)
    } changes while the loop runs, so an item may depend on those before it`,
    cureForChange(variable.name, value),
  );
}

/** `subject` has a state that a new thread does not give it. `example` is the start of the code that may set it. */
export function isSetUpHereOnly(subject: string, example: string): Doubt {
  return new Doubt(
    `${subject} is not the same on a new thread`,
    `Set it up on each thread: onEveryThread(() => ${example}).`,
  );
}

/** `seeding` is as "faker.seed". */
export function isSeededOnce(subject: string, seeding: string): Doubt {
  return new Doubt(
    `${subject} is seeded once, so an item may depend on those before it`,
    `Seed it for each item: (item, index) => { ${seeding}(index); ... }.`,
  );
}

/** Whatever went wrong on the way to another thread, as a doubt. */
export function asDoubt(error: unknown): Doubt {
  return error instanceof Doubt ? error : new Doubt(
    `another thread could not take part (${describeError(error, "message").split("\n")[0]})`,
    "Make what it needs on each thread: const value = threadLocal(() => ...), and use value.get().",
  );
}

export const ITEMS_SHARE_A_CHANGE: Doubt = new Doubt(
  "an object that several items reach changes while the loop runs, so an item may depend on those before it",
  "Return the new values, and store them after the loop: const values = await parallel(items).map(...).",
);

/** `what` is as in "a WeakMap". */
export function cannotCopyItem(what: string): Doubt {
  return new Doubt(
    `an item holds ${what}, which cannot be copied to another thread`,
    "Loop over the plain data that the function needs: parallel(items.map((item) => item.data)).",
  );
}

export function cannotCopyResult(what: string): Doubt {
  return new Doubt(
    `a result holds ${what}, which cannot be copied from another thread`,
    "Return plain data, and make the rest afterwards: (await parallel(items).map(compute)).map(wrap).",
  );
}

export const ITEM_CHANGE_IS_HIDDEN: Doubt = new Doubt(
  "an item changes a URL, a Headers or a function that it holds, and that change cannot be copied back",
  "Return a new one instead: (item) => new URL(path, item.url).",
);

export const SOURCE_REUSES_ITEM: Doubt = new Doubt(
  "its source reuses one object or buffer for several items, or an item changes the one before it",
  "Yield a copy of each: yield bytes.slice(), or yield { ...row }.",
);
