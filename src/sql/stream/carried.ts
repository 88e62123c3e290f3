import type { Column } from '../../schema/data-type.js';
import type { Shape } from '../../steps/step.js';
import { WINDOW_TYPE } from '../bind/group-window.js';
import type { Node } from '../tree.js';
import { idOf } from '../tree.js';
import type { StreamView } from '../views.js';

/** An output column that is an input column, or a bound of the window in an input column. */
interface Copy {
  readonly name: string;
  readonly of: string;
  readonly part: 'whole' | 'start' | 'end' | 'last moment';
}

function partOf(item: Node): { source: Node | undefined; part: Copy['part'] | undefined } {
  if (item.lastMomentOf) return { source: item.lastMomentOf(), part: 'last moment' };
  if (item.type !== 'STRUCT_EXTRACT') return { source: item, part: 'whole' };
  const [source, name] = item.children ?? [];
  const isWindow = source?.typed?.().sql === WINDOW_TYPE.sql;
  return { source, part: isWindow ? (name?.value?.value as 'start' | 'end') : undefined };
}

/** What is still known of event time and of groups after a SELECT. Both stay with columns that are selected as they are. */
export function carriedThrough(
  { eventTime, windows, groups }: Shape,
  { view, ids }: { readonly view: StreamView; readonly ids: readonly string[] },
  items: readonly Node[],
  outputs: readonly Column[],
): Pick<Shape, 'eventTime' | 'windows' | 'groups'> {
  const copies = items.flatMap((item, i): Copy[] => {
    const { source, part } = partOf(item);
    const of = view.columns[ids.indexOf(idOf(source) ?? '')]?.name;
    return of !== undefined && part ? [{ name: (outputs[i] as Column).name, of, part }] : [];
  });
  const whole = (names: readonly string[] = []) =>
    names.flatMap((name) =>
      copies.filter(({ of, part }) => of === name && part === 'whole').map((copy) => copy.name),
    );

  // A window's end lies after its start, so it trails the watermark by that much less.
  const bounds = copies.filter(({ of, part }) => part !== 'whole' && windows?.columns.includes(of));
  const lags = bounds.map(({ part }) =>
    Math.max((windows?.lag ?? 0) - (part === 'start' ? 0 : (windows?.size ?? 1) - 1), 0),
  );
  const times = whole(eventTime?.columns);
  const base = times.length > 0 ? eventTime : bounds.length > 0 ? windows : undefined;
  const lag = Math.max(...lags, times.length > 0 ? (eventTime?.lag ?? 0) : 0);
  const keptWindows = whole(windows?.columns);

  const keys = groups?.keys.map((key) => copies.filter(({ of }) => of === key).map(({ name }) => name)) ?? [];
  const isTime = (name: string) => outputs.some((one) => one.name === name && one.type.kind !== 'struct');
  const closer = copies.findLast(
    ({ name, of, part }) =>
      of === groups?.closing?.column && (part === 'start' || part === 'whole') && isTime(name),
  );
  return {
    eventTime: base && { ...base, columns: [...times, ...bounds.map(({ name }) => name)], lag },
    windows: windows && keptWindows.length > 0 ? { ...windows, columns: keptWindows } : undefined,
    groups:
      groups && keys.every(({ length }) => length > 0)
        ? {
            keys: keys.flat(),
            sums: whole(groups.sums),
            closing: groups.closing && closer && { ...groups.closing, column: closer.name },
          }
        : undefined,
  };
}
