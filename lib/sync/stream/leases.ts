/**
 * For a source whose items are on lease, as a Redis queue's are. Whoever reads such an item says what
 * became of it, or the source could neither take it back nor know when it has ended.
 */

export interface Lease {
  /** It has gone through, or is now in the user's hands. */
  pass(): void;
  /** The promises never reject. */
  fail(error: unknown): Promise<void>;
  /** For an item that nothing has gone wrong with. */
  giveBack(): Promise<void>;
}

/** What a read rejects with if nothing more will come before the items that are out have been finished. */
export const LULL: Error = new Error("the source waits for its items");

let leases: WeakMap<object, Lease> | undefined;

export function setLease(item: object, lease: Lease): void {
  (leases ??= new WeakMap()).set(item, lease);
}

export function leaseOf(item: unknown): Lease | undefined {
  return leases?.get(item as object);
}

/** The leases of those items that have one. */
export function leasesOf(items: readonly unknown[]): Lease[] {
  return leases === undefined ? [] : items.flatMap((item) => leaseOf(item) ?? []);
}
