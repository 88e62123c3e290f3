import { extname } from 'node:path';
import type { Observed } from '../journal.js';
import { journalOf } from '../journal.js';
import { type Endpoint, type Listener, listen } from './listen.js';
import { metricsHandler } from './metrics-handler.js';
import { Overview } from './overview.js';
import { pageFiles } from './page-files.js';
import { type Answer, isRead, json, respond } from './respond.js';

const TYPES: Record<string, string> = {
  '.html': 'text/html',
  '.css': 'text/css',
  '.js': 'text/javascript',
  '.svg': 'image/svg+xml',
};

/** The last directive makes the browser refuse any string as markup, should the page ever try. */
const POLICY =
  "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
  "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'";

/** By path. They are read once, so no request ever names a file. */
async function loadAssets(): Promise<Map<string, Answer>> {
  const assets = new Map<string, Answer>();
  for (const [name, text] of Object.entries(await pageFiles())) {
    const type = TYPES[extname(name)];
    if (type)
      assets.set(name === 'index.html' ? '/' : `/${name}`, { type: `${type}; charset=utf-8`, body: text });
  }
  return assets;
}

export async function openDashboard(
  where: string,
  mill: Observed,
  place: Endpoint & { allowedHosts?: readonly string[] },
): Promise<Listener> {
  const journal = journalOf(where, mill);
  const metrics = metricsHandler(mill);
  const assets = await loadAssets();
  const overview = new Overview(journal);
  return listen(where, journal, { ...place, onClose: () => overview.end() }, (request, response) => {
    response.setHeader('content-security-policy', POLICY);
    response.setHeader('cross-origin-resource-policy', 'same-origin');
    response.setHeader('referrer-policy', 'no-referrer');
    const [path = '', search] = (request.url ?? '').split('?');
    const asked = new URLSearchParams(search);
    const view = () => json(overview.view(asked.get('query'), Number(asked.get('seconds')) || 60));
    const asset = assets.get(path);
    if (isRead(request) && (asset || path === '/view.json')) respond(response, () => asset ?? view());
    else metrics(request, response);
  });
}
