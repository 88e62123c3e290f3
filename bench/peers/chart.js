// npm run bench:chart -- [RESULTS.json] [CHART.svg]
import { mkdir, readFile, writeFile } from 'node:fs/promises';
import { dirname } from 'node:path';
import { medianOf, pathOf, whole } from '../measure.js';

const [from = pathOf('../.tmp/peers.json'), to = pathOf('../docs/images/peers.svg')] = process.argv.slice(2);
const { jobs, rounds } = JSON.parse(await readFile(from, 'utf8'));

// An image cannot tell which theme its page has, so these read on white and on near black alike.
const [INK, OURS, THEIRS] = ['#737c87', '#2f81f7', '#9aa4af'];
const [WIDTH, LEFT, LONGEST, HEAD, STEP, THICKNESS] = [740, 255, 400, 58, 27, 19];

// More digits than three would be noise.
const RATES = {
  figure: 'rate',
  unit: 'Rows a second. Longer is faster.',
  text: (rate) => whole(Number(rate.toPrecision(3))),
};
const PANELS = [
  { job: 'stream-to-table', title: 'A backlog of flat entries into a table', ...RATES },
  { job: 'json', title: 'A backlog of JSON orders into a keyed table', ...RATES },
  {
    job: 'live',
    title: '200 live rows a second into a keyed table',
    figure: 'cpuPercent',
    unit: "Node's share of a core. Shorter is cheaper.",
    text: (percent) => `${percent.toPrecision(2)}%`,
  },
];

function drawBar({ name, text }, y, length) {
  const ours = name.startsWith('Millrace');
  return `<g${ours ? ` fill="${OURS}" font-weight="600"` : ''}>
    <text x="${LEFT - 12}" y="${y + 15}" text-anchor="end">${name}</text>
    <rect x="${LEFT}" y="${y}" width="${length}" height="${THICKNESS}" rx="3" fill="${ours ? OURS : THEIRS}"/>
    <text x="${LEFT + length + 8}" y="${y + 15}">${text}</text>
  </g>`;
}

const [shapes, summaries] = [[], []];
let height = 0;
for (const { job, title, figure, unit, text } of PANELS) {
  if (!jobs[job]) throw new Error(`${from} has no results for ${job}. Run: npm run bench:peers`);
  const bars = jobs[job]
    .map(({ name, runs }) => ({ name, value: medianOf(runs, figure), text: text(medianOf(runs, figure)) }))
    .sort((a, b) => b.value - a.value);
  shapes.push(
    `<text x="${LEFT}" y="${height + 24}" font-size="17" font-weight="600">${title}</text>`,
    `<text x="${LEFT}" y="${height + 45}" font-size="13">${unit} Median of ${rounds} runs.</text>`,
    ...bars.map((bar, i) =>
      drawBar(bar, height + HEAD + i * STEP, Math.round((LONGEST * bar.value) / bars[0].value)),
    ),
  );
  summaries.push(`${title}: ${bars.map((bar) => `${bar.name} ${bar.text}`).join('; ')}.`);
  height += HEAD + bars.length * STEP + 10;
}

await mkdir(dirname(to), { recursive: true });
await writeFile(
  to,
  `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${height}" viewBox="0 0 ${WIDTH} ${height}" role="img" fill="${INK}" font-family="system-ui, Helvetica, Arial, sans-serif" font-size="14">
  <title>${summaries.join(' ')}</title>
  ${shapes.join('\n  ')}
</svg>
`,
);
console.log(`Wrote ${to}`);
