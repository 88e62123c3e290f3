// The targets that are set against a peer, for the jobs that both ran.
import { medianOf, whole } from '../measure.js';

function ratio(results = [], peer, figure = 'rate', own = 'Millrace') {
  const [ours, theirs] = [own, peer].map((name) => results.find((result) => result.name === name));
  return ours && theirs && medianOf(ours.runs, figure) / medianOf(theirs.runs, figure);
}

const [LOOP, NO_ACK] = ['ioredis loop', 'Millrace, ack: false'];

export function peerTargets({ latency = [], live, json, windowed, calls, ...jobs }) {
  const ofLatency = [...new Set(latency.map(({ rate }) => rate))].map((rate) => ({
    name: `default trigger at ${whole(rate)} rows/s, of Spark's median latency`,
    atMost: 0.05,
    value: ratio(
      latency.filter((result) => result.rate === rate && result.setting.trigger !== 'continuous'),
      'Spark',
      'p50Ms',
    ),
    unit: '%',
  }));
  return [
    { name: "live, Node's CPU to the loop's", atMost: 2.5, value: ratio(live, LOOP, 'cpuPercent') },
    { name: 'JSON with Format.json, to the loop', atLeast: 1.7, value: ratio(json, LOOP) },
    {
      name: 'JSON with a nested schema, to the loop',
      atLeast: 1.7,
      value: ratio(json, LOOP, 'rate', 'Millrace, nested schema'),
    },
    { name: 'stream to table, to Spark', atLeast: 1.3, value: ratio(jobs['stream-to-table'], 'Spark') },
    { name: 'windowed aggregate, to Spark', atLeast: 1.3, value: ratio(windowed, 'Spark') },
    { name: 'the same with ack: false', atLeast: 1.4, value: ratio(windowed, 'Spark', 'rate', NO_ACK) },
    {
      name: "windowed aggregate, of Spark's memory",
      atMost: 0.25,
      value: ratio(windowed, 'Spark', 'peakMb'),
      unit: '%',
    },
    {
      name: 'ISO timestamps with ack: false, to the specialised program',
      atLeast: 0.8,
      value: ratio(jobs['windowed-iso'], 'specialised program', 'rate', NO_ACK),
    },
    {
      name: "stream to table, of Spark's memory",
      atMost: 0.25,
      value: ratio(jobs['stream-to-table'], 'Spark', 'peakMb'),
      unit: '%',
    },
    { name: "calls, of the ioredis loop's rate", atLeast: 0.9, value: ratio(calls, LOOP), unit: '%' },
    { name: "calls, rate to BullMQ's", atLeast: 1, value: ratio(calls, 'BullMQ') },
    ...ofLatency,
  ].filter(({ value }) => value !== undefined);
}
