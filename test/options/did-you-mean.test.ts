import { connect } from 'millrace';
import { expect, it } from 'vitest';
import { didYouMean } from '../../src/options/did-you-mean.js';

const KNOWN = ['host', 'port', 'id', 'x', 'checkpoint', 'maxRowsPerBatch', 'keyColumn', 'table', 'ttl'];

it.each([
  ['prot', 'port'],
  ['tabel', 'table'],
  ['key_column', 'keyColumn'],
  ['chekpiont', undefined],
  ['chckpoit', 'checkpoint'],
  ['checkpointDir', 'checkpoint'],
  ['maxRows', 'maxRowsPerBatch'],
  ['ids', 'id'],
  ['y', undefined],
  ['at', undefined],
  ['', undefined],
  ['label', undefined],
  ['banana', undefined],
  ['timeout', undefined],
  ['transportLayer', undefined],
])('for %j suggests %j', (name, meant) => {
  expect(didYouMean(name, KNOWN)).toBe(meant ? ` Did you mean "${meant}"?` : '');
});

it('lists the options where none is near', () => {
  expect(() => connect().readStream({ keys: 's', banana: 1 })).toThrow(
    /^readStream: unknown option "banana"\. The options are .*startAt/,
  );
});
