import { show } from '../show.js';
import { warn } from '../warnings.js';
import {
  ACTORS,
  type ActorType,
  actorType,
  check,
  definition,
  type Properties,
  viewsAmongProperties,
  withoutPackage,
} from './definition.js';
import { nestDottedNames } from './dotted-names.js';
import { loadDocument, type Path, type PipelineDocument } from './load-document.js';
import { checkSupported, unsupportedActor, withoutIgnored } from './unsupported.js';
import { substitute, substituteIn, type Variables } from './variables.js';

export type Action = {
  [Type in ActorType]: { readonly type: Type; readonly properties: Properties<Type> };
}[ActorType] & {
  readonly name: string;
  readonly path: Path;
  readonly output: string | undefined;
};

export interface Pipeline {
  readonly document: PipelineDocument;
  /** spark-redis's settings for the shared connection. */
  readonly connection: Record<string, string>;
  readonly actions: readonly Action[];
  /** For the files that actions name. */
  expand(text: string, path: Path): string;
}

const ROOT = 'pipeline-def';

type Definition = ReturnType<typeof definition.parse>[typeof ROOT];
type GivenAction = Definition['jobs'][number]['actions'][number];

function flatten(value: unknown, prefix: string): [string, string][] {
  if (typeof value !== 'object' || value === null)
    return value === undefined ? [] : [[prefix, String(value)]];
  return Object.entries(value).flatMap(([name, item]) => flatten(item, prefix ? `${prefix}.${name}` : name));
}

/** Nothing is decrypted, so the plain value must come from outside the file. */
function plainValue(
  document: PipelineDocument,
  path: Path,
  { name, value }: Definition['variables'][number],
  given: Variables,
): string {
  const reference = /^\$\{([^{}]*)\}$/.exec(value.trim())?.[1];
  const plain = given.get(name) ?? (Object.hasOwn(process.env, name) ? process.env[name] : undefined);
  if (plain !== undefined) return plain;
  const referred = reference === undefined ? undefined : given.get(reference);
  if (referred === undefined)
    throw document.error(
      path,
      `the variable ${show(name)} is encrypted, which is not supported. Give its plain value with --var ${name}=…, or in the environment.`,
    );
  warn(
    'INVALID_OPTION',
    `${document.where(path)}: decryption is not supported, so the value given for ${show(reference)} is taken as the plain value of ${show(name)}.`,
  );
  return referred;
}

function actionOf(
  document: PipelineDocument,
  path: Path,
  given: GivenAction,
  aliases: Definition['aliases'],
): Action {
  const { name, actor } = given;
  const named = aliases.find((alias) => alias.name === actor.type)?.type ?? actor.type;
  const type = actorType(named);
  if (!type)
    throw document.error(
      [...path, 'actor', 'type'],
      unsupportedActor(named, withoutPackage(named), Object.keys(ACTORS)),
    );
  const inside = [...path, 'actor', 'properties'];
  const nested = nestDottedNames(document, inside, actor.properties ?? {});
  const {
    'input-views': _inputs,
    'output-view': innermost,
    ...rest
  } = check(document, inside, viewsAmongProperties, nested);
  const properties = withoutIgnored(document, inside, check(document, inside, ACTORS[type], rest));
  const outputs = new Set(
    [given['output-view'], actor['output-view'], innermost].filter((view) => view !== undefined),
  );
  const [output] = outputs;
  if (outputs.size > 1)
    throw document.error(
      [...path, 'output-view'],
      `this is given as ${[...outputs].map(show).join(' and as ')}. Keep one.`,
    );
  if (!('view' in properties) && output === undefined)
    throw document.error([...path, 'output-view'], 'this is required.');
  return { type, properties, name: name ?? type, path, output } as Action;
}

/** Reads a file in any of the three formats, and checks its structure. */
export async function readPipeline(file: string, given: Variables): Promise<Pipeline> {
  const document = await loadDocument(file);
  checkSupported(document);
  const raw = withoutIgnored(document, [ROOT], check(document, [], definition, document.value)[ROOT]);
  const own = new Map<string, string>();
  const expand = (text: string, path: Path) =>
    substitute(text, [own, given], (problem) => document.error(path, problem));
  for (const [i, variable] of raw.variables.entries()) {
    const path = [ROOT, 'variables', i];
    const isEncrypted = 'decryptionKeyString' in variable || 'decryptionKeyFile' in variable;
    own.set(
      variable.name,
      isEncrypted ? plainValue(document, path, variable, given) : expand(variable.value, path),
    );
  }
  const { settings, aliases, jobs } = substituteIn({ ...raw, variables: [] }, [ROOT], expand) as typeof raw;
  const actions = jobs.flatMap((job, j) =>
    job.actions.map((action, a) => actionOf(document, [ROOT, 'jobs', j, 'actions', a], action, aliases)),
  );
  return {
    document,
    actions,
    expand,
    connection: Object.fromEntries(
      flatten(settings, '')
        .filter(([name]) => /^(spark\.)?redis\./i.test(name))
        // XML gives a setting's value in the attribute "setting".
        .map(([name, value]) => [name.replace(/\.setting$/, ''), value]),
    ),
  };
}
