/**
 * A loop's functions and arguments, as they were at the call.
 *
 * The owner runs the caller's own functions, so that an item is still `===` to an object that they have
 * captured. A guard makes a write to a captured value the same error as on a helper. Arguments are copied
 * for the owner too.
 */
import { isShared } from "../../send/classify.ts";
import { ByReference, isSkeinExport } from "../../send/functions/binder.ts";
import { compile, instantiate } from "../../send/functions/compile.ts";
import { selfContainedCode } from "../../send/functions/describe.ts";
import { resolveReference } from "../../send/functions/references.ts";
import { isClass, labelOf, textOf } from "../../send/functions/source.ts";
import { deserialise, loadModules } from "../../send/values/deserialise.ts";
import type { Serialised } from "../../send/values/placeholders.ts";
import { type Message, serialise, snapshotOf } from "../../send/values/serialise.ts";
import { WriteGuard } from "../../send/values/write_guard.ts";
import { type AnyFunction, isObject } from "../../support/check.ts";
import { type JobName, JOBS } from "./jobs.ts";

/** Numbers the objects that both sides have, so that a message can refer to them. */
export class KnownObjects {
  #indexes: Map<unknown, number> | undefined;

  /** Its numbers follow those of `earlier`. */
  constructor(readonly objects: unknown[], readonly earlier?: KnownObjects) {}

  readonly indexOf = (object: object): number | undefined => {
    const start = this.earlier?.objects.length ?? 0;
    if (this.#indexes === undefined) {
      this.#indexes = new Map();
      // The first number wins: an instance is listed before the plain container that it was made from.
      for (let i = this.objects.length - 1; i >= 0; i--) {
        this.#indexes.set(this.objects[i], start + i);
      }
    }
    return this.earlier?.indexOf(object) ?? this.#indexes.get(object);
  };

  readonly at = (index: number): unknown => {
    const start = this.earlier?.objects.length ?? 0;
    return index < start ? this.earlier!.objects[index] : this.objects[index - start];
  };
}

const NOTHING_KNOWN = new KnownObjects([]);

export class LoopInputs {
  functions: AnyFunction[];
  args: unknown[];
  /** The objects that the functions have captured. */
  known: KnownObjects = NOTHING_KNOWN;
  readonly #job: JobName | undefined;
  readonly #entry: AnyFunction | undefined;
  #captures: Message | undefined;
  #arguments: Message | undefined;
  #captureGuard: WriteGuard | undefined;
  #argumentGuard: WriteGuard | undefined;
  #snapshot: { functions: Serialised | string; args: Serialised } | undefined;

  /** @throws If a function or an argument cannot go to another thread, however short the loop. */
  constructor(body: AnyFunction[] | JobName, args: unknown[], entry: AnyFunction | undefined) {
    this.args = args;
    this.#entry = entry;
    this.#job = typeof body === "string" ? body : undefined;
    this.functions = typeof body === "string" ? [JOBS[body]] : body;
    if (this.#job !== undefined) return;
    const codes = this.functions.map((fn) => selfContainedCode(fn, entry));
    if (codes.includes(undefined)) this.#watchCaptures();
    // A function sees Skein's exports even if its module does not import them, which takes its compiled form.
    else {this.functions = this.functions.map((fn, i) =>
        textOf(fn).names.some(isSkeinExport) ? compile(codes[i]!) : fn
      );}
    if (args.some((each) => (isObject(each) && !isShared(each)) || typeof each === "symbol")) {
      this.#arguments = snapshotOf(this.#serialiseArguments());
    }
  }

  /** Call this before the loop runs. It returns a promise only if it must import a module first. */
  prepare(): Promise<unknown> | undefined {
    const captures = this.#captures;
    if (!captures?.functions.values().some(({ usesUnimportedExports }) => usesUnimportedExports)) {
      return this.#copyArguments();
    }
    const rebind = (): Promise<void> | undefined => {
      this.#rebind(captures.functions);
      return this.#copyArguments();
    };
    return loadModules(captures.serialised)?.then(rebind) ?? rebind();
  }

  #copyArguments(): Promise<void> | undefined {
    if (this.#arguments === undefined) return undefined;
    const { serialised } = this.#arguments;
    const copy = (): undefined => {
      this.args = deserialise(
        structuredClone(serialised),
        { guard: this.#captureGuard ??= new WriteGuard() },
      ) as unknown[];
      this.#argumentGuard = new WriteGuard();
      this.#argumentGuard.watch(this.args);
    };
    return loadModules(serialised)?.then(copy) ?? copy();
  }

  get hasChangedArguments(): boolean {
    return this.#argumentGuard !== undefined && this.#argumentGuard.changes().length > 0;
  }

  /** The shared memory and the shared objects that the body can reach. */
  get shared(): unknown[] {
    return [...this.known.objects, ...this.#arguments?.objects ?? this.args].filter(isShared);
  }

  /** @throws {TypeError} If a captured value has been changed. */
  checkCaptures(): void {
    this.#captureGuard?.check();
  }

  /** What helpers get. Later changes to the caller's values do not reach it. */
  snapshot(): { functions: Serialised | string; args: Serialised } {
    if (this.#snapshot !== undefined) return this.#snapshot;
    this.checkCaptures();
    return this.#snapshot = {
      functions: this.#job ??
        snapshotOf(this.#captures ?? this.#serialiseFunctions(false)).serialised,
      args: (this.#arguments ?? snapshotOf(this.#serialiseArguments())).serialised,
    };
  }

  /**
   * Wraps the loop's first wait, during which the caller's own code goes on and may change what the functions
   * have captured. From then on the owner runs functions that still see the values of the call.
   */
  async keepValuesDuring(wait: Promise<unknown>): Promise<void> {
    if (this.#captures === undefined) return void await wait;
    const { serialised, functions } = this.#captures;
    const snapshot = this.snapshot().functions as Serialised;
    await wait;
    if (this.#captureGuard!.changes().length > 0) {
      await loadModules(serialised);
      const copy = structuredClone(snapshot);
      this.functions = deserialise(copy, {
        guard: this.#captureGuard = new WriteGuard(),
        isLongWork: true,
      }) as AnyFunction[];
    } else if (functions.values().some(({ mayChange }) => mayChange)) {
      await loadModules(serialised);
      this.#rebind(functions, true);
    }
  }

  /** Makes the closures anew, with variables of their own that hold the same values. */
  #rebind(functions: Message["functions"], isLongWork = false): void {
    const plain = [...functions].filter(([fn, { source }]) =>
      !isClass(source) && Object.keys({ ...fn, ...fn.prototype }).length === 0
    );
    const unbound = plain.map(([, { code }]) => instantiate(code, isLongWork));
    const made = new Map<unknown, unknown>(plain.map(([fn], i) => [fn, unbound[i].define()]));
    const current = (value: unknown): unknown =>
      value instanceof ByReference ? resolveReference(value.reference) : made.get(value) ?? value;
    plain.forEach(([, { variables }], i) => unbound[i].bind(...variables.values().map(current)));
    this.functions = this.functions.map(current) as AnyFunction[];
  }

  #serialiseFunctions(listsObjects: boolean): Message {
    return serialise(this.functions, { name: () => "fn", entry: this.#entry, listsObjects });
  }

  #serialiseArguments(): Message {
    return serialise(this.args, {
      name: (i) => `args[${i}]`,
      entry: this.#entry,
      listsObjects: true,
      trimsViews: true,
    });
  }

  #watchCaptures(): void {
    const captures = this.#captures = this.#serialiseFunctions(true);
    const guard = this.#captureGuard = new WriteGuard();
    this.known = new KnownObjects(captures.objects);
    for (const [fn, { source, variables }] of captures.functions) {
      guard.watchFunction(fn, labelOf(source), [...variables.keys()], [...variables.values()]);
    }
  }
}
