/** A real `redis-server` on loopback, and a proxy in front of it that can lose a reply. */
import { createClient } from "@redis/client";
import { isOnPath, scratchFolder, systemTest } from "./harness.ts";

function freePort(): number {
  using listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  return listener.addr.port;
}

export class TestRedis implements AsyncDisposable {
  port = freePort();
  readonly #folder = scratchFolder();
  readonly #settings: string[];
  #child: Deno.ChildProcess | undefined;

  constructor(settings: string[]) {
    this.#settings = settings;
  }

  static async start(...settings: string[]): Promise<TestRedis> {
    const server = new TestRedis(settings);
    // Another process may take the port between the look and the start.
    for (let tries = 0; !await server.#launch(); tries++) {
      if (tries === 5) throw new Error("redis-server does not start");
      server.port = freePort();
    }
    return server;
  }

  get url(): string {
    return `redis://127.0.0.1:${this.port}`;
  }

  async command<T>(...args: string[]): Promise<T> {
    const client = await createClient({ url: this.url, RESP: 2 }).connect();
    try {
      return await client.sendCommand(args) as T;
    } finally {
      client.destroy();
    }
  }

  /** The number of calls that it has had to a command. */
  async callsTo(command: string): Promise<number> {
    const stats = await this.command<string>("INFO", "commandstats");
    return Number(new RegExp(`cmdstat_${command}:calls=(\\d+)`).exec(stats)?.[1] ?? 0);
  }

  async listeners(): Promise<number> {
    return (await this.command<string[]>("PUBSUB", "CHANNELS")).length;
  }

  signal(signal: Deno.Signal): void {
    this.#child!.kill(signal);
  }

  async kill(): Promise<void> {
    this.#child?.kill("SIGKILL");
    await this.#child?.status;
    this.#child = undefined;
  }

  async restart(): Promise<void> {
    await this.kill();
    if (!await this.#launch()) throw new Error("redis-server does not start again");
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.kill();
    this.#folder[Symbol.dispose]();
  }

  async #launch(): Promise<boolean> {
    const args = [
      "--bind",
      "127.0.0.1",
      "--port",
      `${this.port}`,
      "--dir",
      this.#folder.path,
      "--save",
      "",
    ];
    // Its default is the port plus 10,000, which may be no port.
    if (this.#settings.includes("--cluster-enabled")) args.push("--cluster-port", `${freePort()}`);
    const child = new Deno.Command("redis-server", {
      args: [...args, ...this.#settings],
      stdout: "piped",
    }).spawn();
    let log = "";
    for await (const text of child.stdout.pipeThrough(new TextDecoderStream())) {
      log += text;
      if (!log.includes("Ready to accept connections")) continue;
      this.#child = child;
      return true;
    }
    await child.status;
    return false;
  }
}

/** A test with a Redis of its own. It is ignored on a machine that has none. */
export function redisTest(
  name: string,
  body: (server: TestRedis) => unknown,
  ...settings: string[]
): void {
  systemTest(
    name,
    async () => {
      await using server = await TestRedis.start(...settings);
      await body(server);
    },
    undefined,
    () => isOnPath("redis-server"),
  );
}

/** Passes all on to `port`, but closes the connection in the place of every `every`th reply to a script. */
export function lossyProxy(
  port: number,
  every: number,
): { url: string; lost: number } & Disposable {
  const listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  const proxy = {
    url: `redis://127.0.0.1:${listener.addr.port}`,
    lost: 0,
    [Symbol.dispose]: () => listener.close(),
  };
  let replies = 0;
  const serve = async (client: Deno.Conn): Promise<void> => {
    const server = await Deno.connect({ hostname: "127.0.0.1", port });
    const losing = new TransformStream<Uint8Array, Uint8Array>({
      transform(bytes, controller): void {
        const isBulkReply = bytes[0] === "$".charCodeAt(0);
        if (!isBulkReply || ++replies % every !== 0) return controller.enqueue(bytes);
        proxy.lost++;
        controller.terminate();
      },
    });
    await Promise.allSettled([
      client.readable.pipeTo(server.writable),
      server.readable.pipeThrough(losing).pipeTo(client.writable),
    ]);
  };
  (async () => {
    for await (const client of listener) serve(client).catch(() => client.close());
  })();
  return proxy;
}
