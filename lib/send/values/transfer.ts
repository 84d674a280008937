import { TRANSFER_LIST } from "../../core/brand.ts";

export { TRANSFER_LIST };

export interface WithTransfer {
  readonly value: unknown;
  readonly [TRANSFER_LIST]: Transferable[];
}

/** A class, so that nothing takes it for plain data. */
class TransferMarker implements WithTransfer {
  readonly [TRANSFER_LIST]: Transferable[];

  constructor(readonly value: unknown, transfer: Transferable[]) {
    this[TRANSFER_LIST] = transfer;
  }
}

export function hasTransfer(value: unknown): value is WithTransfer {
  return typeof value === "object" && value !== null && TRANSFER_LIST in value;
}

/**
 * Marks a task's input or result, or any part of one, so that `transfer` is moved with it and not copied. The other
 * side gets `value` itself.
 *
 * @example
 * ```ts
 * export default function zeros(length: number): Uint8Array {
 *   const bytes = new Uint8Array(length);
 *   return withTransfer(bytes, [bytes.buffer]);
 * }
 * ```
 */
export function withTransfer<T>(value: T, transfer: Transferable[]): T {
  return new TransferMarker(value, transfer) as T;
}
