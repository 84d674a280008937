/**
 * Skein's objects inside an item of a queue, such as the reply queue of a request.
 *
 * Bytes cannot hold shared memory, so the item's handles go as a ticket. Layout: the tag `WITH_ATTACHMENTS`, a u32
 * with the room for the ticket, that room, and the item's clone.
 *
 * Invariant: a ticket exists exactly while its item is in a queue's memory. A ring calls `checkIn` as it puts an item
 * in, and `checkOut` as it takes one out, both under its lock. So a push that fails or is dropped keeps nothing alive.
 */
import { CLASS_NAME, classNamed, FROM_ARGUMENTS } from "../../core/brand.ts";
import { type Handle, plainHandle } from "../../core/handle.ts";
import { hooks } from "../../core/hooks.ts";
import { issueTicket, redeemTicket } from "../../platform/internals.ts";
import type { AnyFunction } from "../../support/check.ts";
import { WITH_ATTACHMENTS } from "./clone_format.ts";
import { readClone } from "./clone_reader.ts";

const HEADER_BYTES = 5;

interface Attachment {
  readonly className: string;
  readonly handle: Handle<string>;
}

/** The attachments of stored items that are outside a queue. */
const attachments = new WeakMap<Uint8Array, unknown>();

function ticketIn(stored: Uint8Array): Uint8Array {
  const room = new DataView(stored.buffer, stored.byteOffset).getUint32(1, true);
  return stored.subarray(HEADER_BYTES, HEADER_BYTES + room);
}

function attachmentOf(object: Record<PropertyKey, never>): Attachment {
  if ((object[FROM_ARGUMENTS] as AnyFunction | undefined)?.call(object).length > 0) {
    throw new TypeError(
      `an item holds a ${
        object[CLASS_NAME]
      } with a codec of its own, whose functions a queue cannot carry; use a built-in codec`,
    );
  }
  return { className: object[CLASS_NAME], handle: plainHandle(object.handle) };
}

export function withAttachments(clone: Uint8Array, objects: object[]): Uint8Array {
  const list = (objects as Record<PropertyKey, never>[]).map(attachmentOf);
  const sent = hooks.attaching?.(list) ?? list;
  // A trial, so that nothing throws under the ring's lock. The numbers in a later ticket may have more digits.
  const trial = issueTicket(sent);
  redeemTicket(trial);
  const room = 2 * trial.length;
  const stored = new Uint8Array(HEADER_BYTES + room + clone.length);
  stored[0] = WITH_ATTACHMENTS;
  new DataView(stored.buffer).setUint32(1, room, true);
  stored.set(clone, HEADER_BYTES + room);
  attachments.set(stored, sent);
  return stored;
}

/** Writes a new ticket into an item that is about to be copied into a queue. */
export function checkIn(stored: Uint8Array): void {
  if (stored[0] === WITH_ATTACHMENTS) ticketIn(stored).set(issueTicket(attachments.get(stored)));
}

/** Redeems the ticket of an item that has just been copied out of a queue. */
export function checkOut(stored: Uint8Array): void {
  if (stored[0] === WITH_ATTACHMENTS) attachments.set(stored, redeemTicket(ticketIn(stored)));
}

export function loadWithAttachments(stored: Uint8Array): unknown {
  const received = attachments.get(stored);
  const list = (hooks.detaching?.(received) ?? received) as Attachment[];
  const objects = list.map(({ className, handle }) =>
    (classNamed(className) as { from: AnyFunction }).from(handle)
  );
  return readClone(stored, HEADER_BYTES + ticketIn(stored).length, objects);
}
