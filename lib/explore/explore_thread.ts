/** The script of an explored thread. It holds all of the library, and some of its insides, to explore those too. */
import "../../mod.ts";
import { Blocked, EventCount } from "../core/waiting/wait.ts";
import { membership } from "../debug/deadlock/membership.ts";
import { Turns } from "../feed/server/ordered/turns.ts";
import { Claims as LoopClaims } from "../threads/helpers/claims.ts";
import type { Port } from "../threads/transport/port.ts";
import { Claims } from "../threads/transport/protocol.ts";
import { RingReader, RingWriter } from "../threads/transport/record_ring.ts";
import type { Mail, StartMessage } from "./messages.ts";
import { Participant } from "./thread/participant.ts";

export const INSIDES = { Blocked, Claims, EventCount, LoopClaims, RingReader, RingWriter, Turns };

export function main(_input: unknown, port: Port): void {
  membership.isStartedBySkein = true;
  Reflect.set(globalThis, Symbol.for("skein.transport"), INSIDES);
  let participant: Participant;
  port.listen((message) => {
    if ("parcel" in (message as Mail)) return participant.children.deliver(message as Mail);
    (participant = new Participant(message as StartMessage, port.post)).takePart();
  }, () => {});
}
