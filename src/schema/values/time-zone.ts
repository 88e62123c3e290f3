const DAY = 86_400_000;

/** Milliseconds ahead of UTC at an instant. */
export type OffsetAt = (instant: number) => number;

/** Reads `Z`, `+02`, `+0200`, `+02:00` or `+02:00:30`. */
export function parseOffset(text: string): number | undefined {
  if (/^(z|utc|gmt)$/i.test(text)) return 0;
  const match = /^(?:UTC|GMT)?([+-])([01]\d|2[0-3])(?::?([0-5]\d)(?::([0-5]\d))?)?$/.exec(text);
  if (!match) return undefined;
  const [, sign, hours, minutes = 0, seconds = 0] = match;
  return (sign === '-' ? -1000 : 1000) * (Number(hours) * 3600 + Number(minutes) * 60 + Number(seconds));
}

export function formatOffset(offset: number): string {
  const clock = new Date(Math.abs(offset)).toISOString().slice(11, 19);
  return (offset < 0 ? '-' : '+') + clock.replace(/:00$/, '');
}

const zones = new Map<string, OffsetAt>();

function namedZone(timeZone: string): OffsetAt {
  const format = new Intl.DateTimeFormat('en-US', { timeZone, timeZoneName: 'longOffset' });
  const lookUp: OffsetAt = (instant) =>
    parseOffset(format.format(instant).split(' ').at(-1) ?? '') ?? Number.NaN;
  // Intl takes microseconds a call, so remember the days on which the offset does not change.
  const days = new Map<number, number | null>();
  return (instant) => {
    const day = Math.floor(instant / DAY);
    if (!days.has(day)) {
      if (days.size > 10_000) days.clear();
      const offset = lookUp(day * DAY);
      days.set(day, offset === lookUp((day + 1) * DAY) ? offset : null);
    }
    return days.get(day) ?? lookUp(instant);
  };
}

export function zoneOffsets(timeZone = 'UTC'): OffsetAt {
  const fixed = parseOffset(timeZone);
  if (fixed !== undefined) return () => fixed;
  const zone = zones.get(timeZone) ?? namedZone(timeZone);
  zones.set(timeZone, zone);
  return zone;
}

export function isTimeZone(name: unknown): boolean {
  try {
    return typeof name === 'string' && Number.isFinite(zoneOffsets(name)(0));
  } catch {
    return false;
  }
}

/** As in Java, a time that occurs twice is the earlier one, and one that is skipped moves forward. */
export function instantOf(wallClock: number, offsetAt: OffsetAt): number {
  const before = offsetAt(wallClock - DAY);
  if (offsetAt(wallClock - before) === before) return wallClock - before;
  const after = offsetAt(wallClock + DAY);
  return offsetAt(wallClock - after) === after ? wallClock - after : wallClock - before;
}
