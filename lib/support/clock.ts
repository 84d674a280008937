/** The clock, even where a test or an exploration has replaced `performance.now`. */
export const realNow: () => number = Performance.prototype.now.bind(performance);
