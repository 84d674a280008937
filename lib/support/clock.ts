/** The clock, even where a test or an exploration has replaced `performance.now`. */
export const realNow: () => number = Performance.prototype.now.bind(performance);

/** The time at which `realNow` was 0. */
export const REAL_ORIGIN: number = performance.timeOrigin;
