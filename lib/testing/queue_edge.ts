import type { Queue } from "../sync/queue/queue.ts";
import {
  POSITION_STEP,
  RING_HEAD,
  RING_SLOTS,
  RING_TAIL,
  type SlotRingState,
} from "../sync/queue/rings/slot_ring.ts";
import { stateOf } from "./threads.ts";

/** Sets an empty fixed-size queue one lap before its positions reach `edge`. */
export function startNear<T>(queue: Queue<T>, edge: number): void {
  const { words, slots, stride } = stateOf<{ ring: SlotRingState }>(queue).ring;
  const position = words[RING_TAIL] = words[RING_HEAD] = edge - slots * POSITION_STEP;
  for (let slot = 0; slot < slots; slot++) words[RING_SLOTS + slot * stride] = position;
}
