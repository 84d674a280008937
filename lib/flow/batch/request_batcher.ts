import { checkFunction, checkOptions } from "../../support/check.ts";
import { Accumulator } from "./accumulator.ts";

/** Options of a {@linkcode RequestBatcher}. */
export interface RequestBatcherOptions<In = unknown> {
  /** Requests of one batch whose keys are equal, as in a `Map`, are asked for once and share the result. */
  key?: (input: In) => unknown;
  /** The most requests in a batch. The default is no limit. */
  maxSize?: number;
  /** How long the first request waits for others. The default, 0, is to the end of this turn. */
  timeoutMs?: number;
  /** The most batches that are loaded at once. The default is no limit. */
  maxInFlight?: number;
}

interface PendingRequest<In, Out> {
  input: In;
  resolve(result: Out): void;
  reject(error: unknown): void;
}

function inputsOf<In>(requests: PendingRequest<In, never>[]): In[] {
  const inputs: In[] = [];
  for (let i = 0; i < requests.length; i++) inputs.push(requests[i].input);
  return inputs;
}

/** One request for each key, which answers all that have it. A `key` that throws fails its request alone. */
function mergeEqual<In, Out>(
  requests: PendingRequest<In, Out>[],
  key: (input: In) => unknown,
): PendingRequest<In, Out>[] {
  const groups = new Map<unknown, PendingRequest<In, Out>[]>();
  for (const request of requests) {
    try {
      const name = key(request.input);
      if (!groups.has(name)) groups.set(name, []);
      groups.get(name)!.push(request);
    } catch (error) {
      request.reject(error);
    }
  }
  return Array.from(groups.values(), (group) => ({
    input: group[0].input,
    resolve: (result) => group.forEach(({ resolve }) => resolve(result)),
    reject: (error) => group.forEach(({ reject }) => reject(error)),
  }));
}

function answer<Out>(
  requests: PendingRequest<unknown, Out>[],
  results: readonly (Out | Error)[],
): void {
  if (results?.length !== requests.length) {
    throw new TypeError(
      `load must give ${requests.length} results, but gave ${results?.length ?? "no array"}`,
    );
  }
  for (let i = 0; i < requests.length; i++) {
    const result = results[i];
    if (result instanceof Error) requests[i].reject(result);
    else requests[i].resolve(result);
  }
}

/**
 * Answers many callers with one call. The function returns a result or an `Error` for each input, in
 * the same order. If it throws, every caller of that batch gets the error.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 *
 * const names = new RequestBatcher((ids: number[]) => ids.map((id) => `user ${id}`));
 * assert.deepEqual(await Promise.all([names.request(1), names.request(2)]), ["user 1", "user 2"]);
 * ```
 */
export class RequestBatcher<In, Out> implements AsyncDisposable {
  readonly #requests: Accumulator<PendingRequest<In, Out>>;
  #input: In | undefined;
  /** One executor for all requests, which saves making a closure for each. */
  readonly #enlist = (resolve: (result: Out) => void, reject: (error: unknown) => void): void => {
    const input = this.#input!;
    this.#input = undefined;
    this.#requests.add({ input, resolve, reject });
  };

  /**
   * Makes a batcher that calls `load`.
   *
   * @throws {TypeError | RangeError} If an option is wrong.
   */
  constructor(
    load: (inputs: In[]) => readonly (Out | Error)[] | Promise<readonly (Out | Error)[]>,
    options: RequestBatcherOptions<In> = {},
  ) {
    checkFunction("load", load);
    checkOptions(options, ["maxSize", "timeoutMs", "maxInFlight", "key"]);
    const { maxSize, timeoutMs = 0, maxInFlight = Infinity, key } = options;
    if (key !== undefined) checkFunction("key", key);
    this.#requests = new Accumulator(async (all) => {
      const requests = key === undefined ? all : mergeEqual(all, key);
      if (requests.length === 0) return;
      try {
        answer(requests, await load(inputsOf(requests)));
      } catch (error) {
        for (const { reject } of requests) reject(error);
      }
    }, { maxSize, timeoutMs, maxInFlight });
  }

  /**
   * Adds an input to the next batch.
   *
   * @returns This input's own result. It rejects with this input's error, or with what the batch's
   * function threw.
   * @throws {ClosedError} If the batcher is closed.
   *
   * @example
   * ```ts
   * import assert from "node:assert/strict";
   *
   * const squares = new RequestBatcher((numbers: number[]) => numbers.map((n) => n * n));
   * assert.deepEqual(await Promise.all([squares.request(2), squares.request(3)]), [4, 9]);
   * ```
   */
  request(input: In): Promise<Out> {
    this.#input = input;
    return new Promise(this.#enlist);
  }

  /** Loads what is waiting, and waits until every request so far is answered. */
  flush(): Promise<void> {
    return this.#requests.flush();
  }

  /** Refuses further requests, and waits until every request so far is answered. */
  close(): Promise<void> {
    return this.#requests.close();
  }

  /**
   * Closes the batcher at the end of an `await using` block, and answers the requests that are
   * left.
   */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}
