// Numbers as people read them. What is unknown is a dash, never a zero.

export const UNKNOWN = "–";

const known = (format) => (value) => (Number.isFinite(value) ? format(value) : UNKNOWN);
const pad = (value) => String(value).padStart(2, "0");

export const percent = known((share) => `${Math.round(100 * share)}%`);
export const hertz = known((rate) => `${+rate.toFixed(rate < 1000 ? 1 : 0)} Hz`);
export const decimal = known((value) => value.toFixed(2));
export const milliseconds = known((ms) => `${ms.toFixed(Math.abs(ms) < 10 ? 1 : 0)} ms`);

export const clock = known((seconds) => {
  const whole = Math.round(seconds);
  const [hours, minutes] = [Math.floor(whole / 3600), Math.floor(whole / 60) % 60];
  return `${hours ? `${hours}:${pad(minutes)}` : minutes}:${pad(whole % 60)}`;
});

export const age = known((seconds) => {
  if (seconds < 1) return `${Math.round(1000 * seconds)} ms`;
  return seconds < 60 ? `${seconds.toFixed(1)} s` : clock(seconds);
});

export const bytes = known((size) => {
  const power = Math.min(3, Math.floor(Math.log10(Math.max(size, 1)) / 3));
  return `${+(size / 1000 ** power).toPrecision(3)} ${["B", "kB", "MB", "GB"][power]}`;
});

export const date = (moment) =>
  new Date(moment).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "short" });

export const count = (number, noun) => `${number} ${noun}${number === 1 ? "" : "s"}`;

/** A reason such as "too large a window" as a sentence. */
export const sentence = (text) =>
  text ? text[0].toUpperCase() + text.slice(1) + (/[.?!]$/.test(text) ? "" : ".") : "";
