/** A lock request, a `spawn` or a loop that a holder of a lock may be awaiting, and the evidence for who does. */
import { Budget } from "../../support/budget.ts";
import { captureSite, type Site } from "../../support/stack.ts";
import { currentTask, type Task } from "../task.ts";
import { uniqueId } from "../thread.ts";
import { currentLinks, type Holding, type HoldingLink, proveFreshLinks } from "./holding.ts";

const budget = new Budget(256, 1, 16);
const followers = new WeakMap<Promise<unknown>, Follower>();

/**
 * `await` uses a promise whose constructor is `Promise` as it is, where `Promise.race` and all others call its `then`.
 * An own `then` would do too, but would slow every promise of the thread.
 */
const WATCHED_PROMISE: object = Object.create(Promise.prototype, {
  then: {
    configurable: true,
    writable: true,
    value: function then(this: Promise<unknown>, ...handlers: []): Promise<unknown> {
      const follower = followers.get(this);
      if (follower !== undefined) follower.thenSite ??= captureSite();
      return Promise.prototype.then.apply(this, handlers);
    },
  },
});

/** Follows a promise from inside an async function, where V8's async stack trace shows who awaits it. */
export class Follower<T = unknown> {
  /** Until it is resolved. Stacks keep a follower alive, and must not keep a guard that the program has dropped. */
  promise: Promise<T> | undefined;
  /** Where `then` was first called, if it was. */
  thenSite: Site | undefined = undefined;
  /** As of the last `look`. */
  awaiters: Site | undefined = undefined;
  #wake = (): void => {};

  /** `beforeResolving` is called in the promise job that resolves `promise`. */
  constructor(followed: Promise<T>, beforeResolving?: (value: T) => T) {
    this.promise = Object.setPrototypeOf(this.#follow(followed, beforeResolving), WATCHED_PROMISE);
    followers.set(this.promise!, this);
  }

  /** Sets `awaiters`, in a promise job. */
  look(): void {
    this.#wake();
  }

  async #follow(followed: Promise<T>, beforeResolving?: (value: T) => T): Promise<T> {
    let isSettled = false;
    const settle = (): void => (isSettled = true, this.#wake());
    followed.then(settle, settle);
    while (true) {
      await new Promise<void>((resolve) => this.#wake = resolve);
      if (isSettled) break;
      this.awaiters = captureSite();
    }
    const value = await followed;
    const result = beforeResolving === undefined ? value : beforeResolving(value);
    this.promise = undefined;
    return result;
  }
}

export class AwaitedCall {
  readonly id: string = uniqueId();
  readonly site: Site = captureSite();
  readonly task: Task | undefined = currentTask();
  readonly links: readonly HoldingLink[];
  /** Those whose holders have not awaited anything since. */
  readonly fresh: readonly Holding[];
  follower: Follower | undefined = undefined;

  /** `name` is that of the function that the user has called. With `isIndirect`, the user does not get the follower's promise. */
  private constructor(readonly name: string, readonly isIndirect: boolean) {
    proveFreshLinks(this.site);
    this.links = currentLinks();
    this.fresh = this.links.map(({ holding }) => holding).filter(({ isFresh }) => isFresh);
  }

  /** There is none if no lock can depend on the call. */
  static begin(name: string, isIndirect = false): AwaitedCall | undefined {
    const mayMatter = currentLinks().some(({ holding }) => holding.isHeld !== undefined) ||
      currentTask()?.loop !== undefined;
    return mayMatter && budget.take() ? new AwaitedCall(name, isIndirect) : undefined;
  }

  follow<T>(promise: Promise<T>): Promise<T> {
    const follower = this.follower = new Follower(promise);
    return follower.promise!;
  }
}
