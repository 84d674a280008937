/** What `twitter --redis` loads, and no other run does. */
export { serveFromRedis } from "../../lib/redis/feed/server.ts";
