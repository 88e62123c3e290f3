import { isDeepStrictEqual } from 'node:util';
import { quoteName, sqlError } from '../../duckdb/sql-text.js';
import type { SqlField } from '../../duckdb/sql-type.js';
import { NULL_TYPE } from '../../duckdb/sql-type.js';
import { MillraceError } from '../../errors.js';
import { Stream } from '../../query/stream.js';
import type { Step } from '../../steps/step.js';
import { bound } from '../../steps/step.js';
import { bind, commonFields } from '../bind/bind.js';
import { idsOfFrom } from '../bind/from.js';
import { withType } from '../bind/types.js';
import { boundedQuery } from '../bounded-query.js';
import { withSparkOperators } from '../normalize.js';
import { expression, parseQuery } from '../parser.js';
import type { Node } from '../tree.js';
import {
  allOf,
  column,
  conjuncts,
  find,
  idOf,
  isTable,
  nameInId,
  rewrite,
  STAR,
  selectFrom,
  subquery,
  tablesIn,
} from '../tree.js';
import type { StreamView, View, Views } from '../views.js';
import { fieldsOf } from '../views.js';
import type { Rows } from './aggregate.js';
import { aggregatesOf, hasOver, streamAggregate } from './aggregate.js';
import type { Input } from './batch-operator.js';
import { streamJoin } from './join.js';
import { batchTable, inputOf, NotIncremental, perBatch, projected } from './per-batch.js';
import type { RankLimits } from './ranks.js';
import { limitOn, rankingOf, streamRanking } from './ranks.js';

const NO_SAMPLE = 'a sample needs all rows at once. Use WHERE rand() < 0.1';
const NO_LIMITS: RankLimits = new Map();

/** A query with the compiler that knows the views in its reach. */
interface Deferred {
  readonly query: Node | undefined;
  readonly compiler: Compiler;
}

/** Turns the bound queries of one statement into views. */
class Compiler {
  readonly #views: Map<string, View>;
  /** WITH queries on streams that cannot run until it is known how far their row numbers are needed. */
  readonly #deferred: Map<string, Deferred>;
  readonly #subqueries = new Map<Node, Promise<View>>();

  constructor(views: Views, deferred: ReadonlyMap<string, Deferred> = new Map()) {
    this.#views = new Map(views);
    this.#deferred = new Map(deferred);
  }

  readsStream(tree: unknown): boolean {
    return tablesIn(tree).some(
      (name) => this.#deferred.has(name) || this.#views.get(name)?.kind === 'stream',
    );
  }

  async compile(tree: Node, limits = NO_LIMITS): Promise<View> {
    if (!this.readsStream(tree)) return boundedQuery(tree, this.#views);
    if (tree.cte_map?.map.length)
      return (await this.#within(tree)).compile({ ...tree, cte_map: { map: [] } }, limits);
    const whole = await this.#overWholeResults(tree);
    let incremental: StreamView;
    try {
      incremental = await (tree.type === 'SELECT_NODE' ? this.#select(tree, limits) : this.#union(tree));
    } catch (error) {
      if (!whole || !(error instanceof NotIncremental)) throw error;
      return whole(
        `${error.message} Over the whole result of an aggregate it can: set outputMode to "complete".`,
      );
    }
    return whole ? byMode(incremental, await whole('it needs outputMode "complete".')) : incremental;
  }

  /** A compiler that also knows the WITH queries of a tree. */
  async #within(tree: Node): Promise<Compiler> {
    let compiler: Compiler = this;
    for (const { key, value } of tree.cte_map?.map ?? []) {
      const [name, { node }] = [key.toLowerCase(), value.query];
      const next = new Compiler(compiler.#views, compiler.#deferred);
      next.#deferred.delete(name);
      if (node.cte_name && compiler.readsStream(node)) throw new NotIncremental('recursion is not supported');
      if (hasOver(node) && compiler.readsStream(node) && !tablesIn(node).includes(name))
        next.#deferred.set(name, { query: node, compiler });
      else
        next.#views.set(
          name,
          await compiler.compile(
            node.cte_name
              ? {
                  ...selectFrom([STAR], { type: 'BASE_TABLE', table_name: key }),
                  cte_map: { map: [{ key, value }] },
                }
              : node,
          ),
        );
      compiler = next;
    }
    return compiler;
  }

  /** The stream that a table or a subquery of FROM stands for. */
  async #input(from: Node, conditions: readonly Node[] = []): Promise<Input> {
    const [ids, name] = [idsOfFrom(from), from.table_name?.toLowerCase() ?? ''];
    if (from.sample) throw new NotIncremental(NO_SAMPLE);
    const { query, compiler } = this.#deferred.get(name) ?? { query: from.subquery?.node, compiler: this };
    if (!query) return { view: this.#views.get(name) as StreamView, ids };
    const limits = new Map(
      (hasOver(query) ? [...ids.entries()] : []).flatMap(([i, id]) => {
        const n = limitOn((node) => idOf(node) === id, conditions);
        return n === undefined ? [] : [[i, n] as const];
      }),
    );
    const view =
      limits.size > 0
        ? compiler.compile(query, limits)
        : (this.#subqueries.get(query) ?? compiler.compile(query));
    if (limits.size === 0) this.#subqueries.set(query, view);
    return { view: (await view) as StreamView, ids };
  }

  /**
   * In complete mode each batch of an aggregate is its whole result, so any query can run over it as over a table.
   * Resolves to what makes that step, if the query reads no other streams.
   */
  async #overWholeResults(tree: Node): Promise<((needsWhole: string) => Promise<StreamView>) | undefined> {
    const tables = find(tree, (node) => isTable(node) || (node.type === 'SUBQUERY' && !node.class)).filter(
      (node) => this.readsStream(node),
    );
    const inputs: Input[] = [];
    for (const from of tables) {
      const input = await this.#input(from).catch((error) => {
        if (!(error instanceof MillraceError) || error.code !== 'INVALID_SQL') throw error;
      });
      if (!input?.view.isAggregated) return undefined;
      inputs.push(input);
    }
    const query = rewrite(tree, (node) => {
      const index = tables.indexOf(node);
      return inputs[index] && batchTable(inputs[index], index);
    });
    return (needsWhole) => perBatch(inputs as [Input], query, this.#views, { needsWhole });
  }

  /** Puts the batch in the place of the streams in a FROM, joining those on state where there are several. */
  async #rows(from: Node, where: readonly Node[]): Promise<Omit<Rows, 'where'> & { conditions: Node[] }> {
    if (from.type === 'PIVOT') {
      if (from.aggregates?.length)
        throw new NotIncremental('PIVOT is not supported. Use GROUP BY, and aggregates with FILTER');
      const query = from.source?.subquery?.node as Node;
      const inner = await this.#rows(
        subquery(
          query,
          query.select_list?.map(({ alias = '' }) => alias),
        ),
        [],
      );
      return { ...inner, from: { ...from, source: inner.from } };
    }
    if (from.type !== 'JOIN') {
      const input = await this.#input(from, where);
      return { input, from: batchTable(input), conditions: [] };
    }
    if (this.readsStream(from.condition))
      throw new NotIncremental('a stream may stand only in FROM, not in a subquery of an expression');
    const [left, right] = [this.readsStream(from.left), this.readsStream(from.right)];
    // A row that fails WHERE may still decide whether a row of the other side of an outer join finds no partner.
    const whereOn = (side: string) => (from.join_type === 'INNER' || from.join_type === side ? where : []);
    if (left && right) {
      const sides = [
        await this.#side(from.left as Node, whereOn('LEFT')),
        await this.#side(from.right as Node, whereOn('RIGHT')),
      ] as const;
      const { input, conditions } = await streamJoin(from, sides, where, this.#views);
      return {
        input,
        from: batchTable(input),
        conditions,
        rename: (id) => input.view.columns[input.ids.indexOf(id)]?.name,
      };
    }
    const allowed = left ? ['INNER', 'LEFT', 'SEMI', 'ANTI'] : ['INNER', 'RIGHT'];
    if (!allowed.includes(from.join_type ?? '') || !['REGULAR', 'CROSS'].includes(from.ref_type ?? ''))
      throw new NotIncremental(
        'this join would have to know that a row of the table never finds a partner in the stream',
      );
    const inner = await this.#rows((left ? from.left : from.right) as Node, where);
    return { ...inner, from: { ...from, [left ? 'left' : 'right']: inner.from } };
  }

  /** One side of a join of two streams, with the names that its columns have in the query. */
  async #side(from: Node, where: readonly Node[]): Promise<Input> {
    const { input, from: rows, conditions } = await this.#rows(from, where);
    const ids = idsOfFrom(from);
    const plain = ids.map(nameInId);
    const names = plain.map((name, i) => (plain.indexOf(name) === i ? name : `${name} ${i}`));
    if (
      from.type !== 'JOIN' &&
      isDeepStrictEqual(
        names,
        input.view.columns.map(({ name }) => name),
      )
    )
      return input;
    const items = ids.map((id) => withType(column(id, id), NULL_TYPE));
    return {
      view: await perBatch(
        [input],
        { ...selectFrom(items, rows), where_clause: allOf(conditions) },
        this.#views,
        { names },
      ),
      ids,
    };
  }

  async #select(given: Node, limits: RankLimits): Promise<StreamView> {
    if (this.readsStream({ ...given, from_table: null }) || this.readsStream(given.groupWindow?.().time))
      throw new NotIncremental('a stream may stand only in FROM, not in a subquery of an expression');
    if (given.sample) throw new NotIncremental(NO_SAMPLE);
    const distinct = given.modifiers?.find(({ type }) => type === 'DISTINCT_MODIFIER');
    if (distinct?.distinct_on_targets?.length) throw new NotIncremental('DISTINCT ON is not supported');
    const select = {
      ...given,
      modifiers: given.modifiers?.filter((modifier) => modifier !== distinct) ?? [],
    };
    const ranking = select.modifiers.length === 0 && !distinct ? rankingOf(select, limits) : undefined;
    if (ranking)
      return streamRanking(select, ranking, (inner) => this.#select(inner, NO_LIMITS), this.#views);
    const aggregates = await aggregatesOf(select);
    const isGrouped = aggregates.length > 0 || Boolean(select.group_expressions?.length);
    if (!isGrouped && hasOver(select))
      throw new NotIncremental(
        'OVER needs all rows at once. Use GROUP BY with window(…), or keep the rows with row_number() <= n in a query around it',
      );
    if (!isGrouped && select.modifiers.length > 0)
      throw new NotIncremental('ORDER BY and LIMIT need an aggregate in complete mode');
    if (!isGrouped && select.groupWindow?.().window.kind === 'session')
      throw new NotIncremental('session_window(…) needs GROUP BY');
    const written = conjuncts(select.where_clause);
    const { conditions, ...found } = await this.#rows(select.from_table as Node, written);
    const rows = { ...found, where: allOf([...conditions, ...written]) };
    if (!isGrouped) {
      const view = await perBatch(
        [rows.input],
        { ...select, from_table: rows.from, where_clause: rows.where },
        this.#views,
      );
      return distinct ? withoutDuplicates(view) : view;
    }
    // Groups are revised outside append mode, so their duplicates can only be dropped from the whole result.
    const view = await streamAggregate(rows, select, aggregates, this.#views);
    return distinct
      ? byMode(withoutDuplicates(view), await streamAggregate(rows, given, aggregates, this.#views))
      : view;
  }

  async #union(tree: Node): Promise<StreamView> {
    const [left, right] = [await this.compile(tree.left as Node), await this.compile(tree.right as Node)];
    if (
      tree.setop_type !== 'UNION' ||
      left.kind !== 'stream' ||
      right.kind !== 'stream' ||
      tree.modifiers?.length
    )
      throw new NotIncremental('of the set operations only a plain UNION of streams is incremental');
    if (left.columns.length !== right.columns.length)
      throw sqlError(
        `The sides of a UNION must have as many columns, but have ${left.columns.length} and ${right.columns.length}.`,
      );
    const names = left.columns.map(({ name }) => name);
    const fields = await commonFields(await fieldsOf('', left), await fieldsOf('', right));
    const [a, b] = (await Promise.all(
      [left, right].map(async (view) => {
        const input = inputOf(view, 'side');
        const items = await Promise.all(
          input.refs.map((ref, i) => {
            const { sql } = (fields[i] as SqlField).type;
            return ref.typed?.().sql === sql ? ref : expression`CAST(${ref} AS ${sql})`;
          }),
        );
        const isUnchanged = view === left && items.every((item, i) => item === input.refs[i]);
        return isUnchanged ? view : projected(input, items, names, this.#views);
      }),
    )) as [StreamView, StreamView];
    const all = { ...a, stream: a.stream.union(b.stream), isAggregated: a.isAggregated && b.isAggregated };
    return tree.setop_all ? all : withoutDuplicates(all);
  }
}

/** A view that is one of two, since the output mode is not known until the query is planned. */
function byMode(incremental: StreamView, complete: StreamView): StreamView {
  const choice: Step = {
    kind: 'sql',
    name: undefined,
    reads: [],
    picks: (mode) => Number(mode === 'complete'),
    bind: ([shape]) =>
      bound({
        shape,
        create:
          () =>
          ([flow]) =>
            flow,
      }),
  };
  return {
    ...incremental,
    stream: Stream.withStep(incremental.stream, choice, complete.stream),
    isAggregated: true,
  };
}

const withoutDuplicates = (view: StreamView): StreamView => ({
  ...view,
  stream: view.stream.dropDuplicates(),
});

/** Turns a query in DuckDB's syntax into a view: a bounded one, or steps on the streams that it reads. */
export async function viewOfQuery(sql: string, views: Views): Promise<View> {
  return new Compiler(views).compile(await bind(withSparkOperators(await parseQuery(sql)), views));
}

/** A view with other names for its first columns; `convert` may also change each. */
export async function reshaped(
  view: View,
  names: readonly string[],
  convert = (sql: string, _index: number) => sql,
): Promise<View> {
  const fields = await fieldsOf('query', view);
  const items = fields.map(({ name }, i) => `${convert(`c${i}`, i)} AS ${quoteName(names[i] ?? name)}`);
  return viewOfQuery(
    `SELECT ${items} FROM query AS t(${fields.map((_, i) => `c${i}`)})`,
    new Map([['query', view]]),
  );
}
