import { show } from '../show.js';
import type { FileRead } from './file-options.js';
import { badFile } from './text-record.js';

/** A numeric cell with a point for its decimal mark, and without thousands marks. */
export function plainNumber(
  where: string,
  text: string,
  delimiter: string,
  decimal: FileRead['decimal'],
): string {
  const cell = text.trim();
  if (decimal === ',') {
    if (cell.includes('.') && !/^[+-]?\d{1,3}(\.\d{3})+(,\d*)?$/.test(cell))
      throw badFile(
        where,
        `${show(text)} has a point, but the decimal mark is a comma. Fix the file, or the decimal option.`,
      );
    return cell.replaceAll('.', '').replace(',', '.');
  }
  if (decimal === '.' || delimiter !== ';') return text;
  if (/^[+-]?[1-9]\d{0,2}\.\d{3}$/.test(cell))
    throw badFile(
      where,
      `${show(text)} may have a decimal point or a thousands mark. Set decimal to "." or ",".`,
    );
  return /^[+-]?\d{1,3}(\.\d{3})+,\d+$/.test(cell)
    ? cell.replaceAll('.', '').replace(',', '.')
    : cell.replace(/^([+-]?\d*),(\d+([eE][+-]?\d+)?)$/, '$1.$2');
}
