// The 23 queries of the Nexmark suite for Flink (https://github.com/nexmark/nexmark), written anew in Spark 3.5's dialect.
//
// `outputMode` is the mode in which a query runs on streams, and the default is append.
// `key` names the columns by which a row of update mode replaces an earlier row.
// `needsClosing` marks a query whose last rows wait for the watermark, and so for `closingEvents`.
// `byClock` marks a query whose windows follow the clock, so that two runs agree only in their totals.
// `sparkRefuses` says why Spark 3.5.7 runs a query only on tables.
// `sparkSql` is for a query that reads the bids twice. spark-redis reads through a consumer group, which hands out each
// entry once, so Spark gets the view `bid_again`, with a group of its own, for the second reading.

const JOIN_MODE = 'It joins two streams only in append mode.';
const DISTINCT = 'It has no count(DISTINCT) on a stream.';
const ROW_NUMBER = 'It has no row_number() on a stream.';

const PRICE_BANDS = {
  rank1: 'price < 10000',
  rank2: 'price >= 10000 AND price < 1000000',
  rank3: 'price >= 1000000',
};

/** A count over all bids, and the same count for each band of prices. */
const byPrice = (count, name) =>
  [
    `${count} AS total_${name}`,
    ...Object.entries(PRICE_BANDS).map(
      ([band, test]) => `${count} FILTER (WHERE ${test}) AS ${band}_${name}`,
    ),
  ].join(',\n        ');

export const QUERIES = {
  q0: {
    title: 'Passes every bid through',
    sql: 'SELECT auction, bidder, price, dateTime, extra FROM bid',
  },
  q1: {
    title: 'Converts prices from dollars to euros',
    sql: 'SELECT auction, bidder, 0.908 * price AS price, dateTime, extra FROM bid',
  },
  q2: {
    title: 'Selects the bids on every 123rd auction',
    sql: 'SELECT auction, price FROM bid WHERE auction % 123 = 0',
  },
  q3: {
    title: 'Finds who sells in category 10 in three states',
    sql: `
      SELECT p.name, p.city, p.state, a.id
      FROM auction a JOIN person p ON a.seller = p.id
      WHERE a.category = 10 AND p.state IN ('OR', 'ID', 'CA')`,
  },
  q4: {
    title: 'Averages the winning prices of each category',
    outputMode: 'complete',
    sparkRefuses: JOIN_MODE,
    sql: `
      SELECT category, avg(winning_price) AS avg_price
      FROM (
        SELECT a.category, max(b.price) AS winning_price
        FROM auction a, bid b
        WHERE a.id = b.auction AND b.dateTime BETWEEN a.dateTime AND a.expires
        GROUP BY a.id, a.category
      )
      GROUP BY category`,
  },
  q5: {
    title: 'Finds the auctions with the most bids in each sliding window',
    needsClosing: true,
    sql: `
      WITH counts AS (
        SELECT auction, window, count(*) AS num
        FROM bid
        GROUP BY auction, window(dateTime, '10 seconds', '2 seconds')
      ),
      peaks AS (SELECT window, max(num) AS most FROM counts GROUP BY window)
      SELECT c.auction, c.num
      FROM counts c JOIN peaks p ON c.window = p.window AND c.num >= p.most`,
    sparkSql: `
      WITH counts AS (
        SELECT auction, window, count(*) AS num FROM bid GROUP BY auction, window(dateTime, '10 seconds', '2 seconds')
      ),
      counts_again AS (
        SELECT window, count(*) AS num FROM bid_again GROUP BY auction, window(dateTime, '10 seconds', '2 seconds')
      ),
      peaks AS (SELECT window, max(num) AS most FROM counts_again GROUP BY window)
      SELECT c.auction, c.num
      FROM counts c JOIN peaks p ON c.window = p.window AND c.num >= p.most`,
  },
  q6: {
    title: "Averages each winning price with the seller's ten before it",
    outputMode: 'complete',
    sparkRefuses: JOIN_MODE,
    sql: `
      WITH winners AS (
        SELECT a.id, a.seller, max(struct(b.price, b.dateTime)) AS best
        FROM auction a, bid b
        WHERE a.id = b.auction AND b.dateTime BETWEEN a.dateTime AND a.expires
        GROUP BY a.id, a.seller
      )
      SELECT seller,
        avg(best.price) OVER (PARTITION BY seller ORDER BY best.dateTime ROWS BETWEEN 10 PRECEDING AND CURRENT ROW) AS avg_price
      FROM winners`,
  },
  q7: {
    title: 'Finds the highest bids of each window',
    needsClosing: true,
    sql: `
      WITH peaks AS (SELECT window, max(price) AS highest FROM bid GROUP BY window(dateTime, '10 seconds'))
      SELECT b.auction, b.price, b.bidder, b.dateTime, b.extra
      FROM bid b JOIN (SELECT highest, window_time(window) AS closed FROM peaks) m
      ON b.price = m.highest AND b.dateTime > m.closed - INTERVAL 10 SECONDS AND b.dateTime <= m.closed`,
    sparkSql: `
      WITH peaks AS (SELECT window, max(price) AS highest FROM bid_again GROUP BY window(dateTime, '10 seconds'))
      SELECT b.auction, b.price, b.bidder, b.dateTime, b.extra
      FROM bid b JOIN (SELECT highest, window_time(window) AS closed FROM peaks) m
      ON b.price = m.highest AND b.dateTime > m.closed - INTERVAL 10 SECONDS AND b.dateTime <= m.closed`,
  },
  q8: {
    title: 'Finds the people who registered and opened an auction in one window',
    needsClosing: true,
    sql: `
      SELECT p.id, p.name, p.window.start AS starttime
      FROM (SELECT id, name, window FROM person GROUP BY id, name, window(dateTime, '10 seconds')) p
      JOIN (SELECT seller, window FROM auction GROUP BY seller, window(dateTime, '10 seconds')) a
      ON p.id = a.seller AND p.window = a.window`,
  },
  q9: {
    title: 'Finds the winning bid of each auction',
    outputMode: 'update',
    key: ['id'],
    sparkRefuses: JOIN_MODE,
    sql: `
      SELECT id, itemName, description, initialBid, reserve, dateTime, expires, seller, category, extra,
        auction, bidder, price, bid_dateTime, bid_extra
      FROM (
        SELECT a.*, b.auction, b.bidder, b.price, b.dateTime AS bid_dateTime, b.extra AS bid_extra,
          row_number() OVER (PARTITION BY a.id ORDER BY b.price DESC, b.dateTime) AS place
        FROM auction a, bid b
        WHERE a.id = b.auction AND b.dateTime BETWEEN a.dateTime AND a.expires
      )
      WHERE place <= 1`,
  },
  q10: {
    title: 'Labels each bid with the day and minute by which its file is partitioned',
    sql: `
      SELECT auction, bidder, price, dateTime, extra,
        date_format(dateTime, 'yyyy-MM-dd') AS dt, date_format(dateTime, 'HH:mm') AS hm
      FROM bid`,
  },
  q11: {
    title: "Counts the bids in each of a bidder's sessions",
    needsClosing: true,
    sql: `
      SELECT bidder, count(*) AS bid_count, session_window.start AS starttime, session_window.end AS endtime
      FROM bid
      GROUP BY bidder, session_window(dateTime, '10 seconds')`,
  },
  q12: {
    title: "Counts each bidder's bids in windows of processing time",
    outputMode: 'update',
    key: ['bidder', 'starttime'],
    byClock: true,
    sql: `
      SELECT bidder, count(*) AS bid_count, window.start AS starttime, window.end AS endtime
      FROM (SELECT bidder, current_timestamp() AS seen FROM bid)
      GROUP BY bidder, window(seen, '10 seconds')`,
  },
  q13: {
    title: 'Joins bids to a table',
    sql: `
      SELECT b.auction, b.bidder, b.price, b.dateTime, s.value
      FROM bid b JOIN side_input s ON b.auction % 10000 = s.key`,
  },
  q14: {
    title: 'Labels the bids in a range of prices by their time of day',
    sql: `
      SELECT auction, bidder, 0.908 * price AS price,
        CASE
          WHEN hour(dateTime) BETWEEN 8 AND 18 THEN 'dayTime'
          WHEN hour(dateTime) <= 6 OR hour(dateTime) >= 20 THEN 'nightTime'
          ELSE 'otherTime'
        END AS bidTimeType,
        dateTime, extra, length(extra) - length(replace(extra, 'c', '')) AS c_counts
      FROM bid
      WHERE 0.908 * price > 1000000 AND 0.908 * price < 50000000`,
  },
  q15: {
    title: "Counts each day's bids, bidders and auctions by band of prices",
    outputMode: 'update',
    key: ['day'],
    sparkRefuses: DISTINCT,
    sql: `
      SELECT date_format(dateTime, 'yyyy-MM-dd') AS day,
        ${byPrice('count(*)', 'bids')},
        ${byPrice('count(DISTINCT bidder)', 'bidders')},
        ${byPrice('count(DISTINCT auction)', 'auctions')}
      FROM bid
      GROUP BY date_format(dateTime, 'yyyy-MM-dd')`,
  },
  q16: {
    title: "Counts each channel's daily bids, bidders and auctions by band of prices",
    outputMode: 'update',
    key: ['channel', 'day'],
    sparkRefuses: DISTINCT,
    sql: `
      SELECT channel, date_format(dateTime, 'yyyy-MM-dd') AS day, max(date_format(dateTime, 'HH:mm')) AS minute,
        ${byPrice('count(*)', 'bids')},
        ${byPrice('count(DISTINCT bidder)', 'bidders')},
        ${byPrice('count(DISTINCT auction)', 'auctions')}
      FROM bid
      GROUP BY channel, date_format(dateTime, 'yyyy-MM-dd')`,
  },
  q17: {
    title: "Sums up each auction's daily bids",
    outputMode: 'update',
    key: ['auction', 'day'],
    sql: `
      SELECT auction, date_format(dateTime, 'yyyy-MM-dd') AS day,
        ${byPrice('count(*)', 'bids')},
        min(price) AS min_price, max(price) AS max_price, avg(price) AS avg_price, sum(price) AS sum_price
      FROM bid
      GROUP BY auction, date_format(dateTime, 'yyyy-MM-dd')`,
  },
  q18: {
    title: "Keeps each bidder's last bid on each auction",
    outputMode: 'update',
    key: ['bidder', 'auction'],
    sparkRefuses: ROW_NUMBER,
    sql: `
      SELECT auction, bidder, price, channel, url, dateTime, extra
      FROM (SELECT *, row_number() OVER (PARTITION BY bidder, auction ORDER BY dateTime DESC) AS place FROM bid)
      WHERE place <= 1`,
  },
  q19: {
    title: 'Keeps the ten highest bids on each auction, and the earlier of two equal bids',
    outputMode: 'update',
    key: ['auction', 'place'],
    sparkRefuses: ROW_NUMBER,
    sql: `
      SELECT *
      FROM (SELECT *, row_number() OVER (PARTITION BY auction ORDER BY price DESC, dateTime) AS place FROM bid)
      WHERE place <= 10`,
  },
  q20: {
    title: 'Adds its auction to each bid in category 10',
    sql: `
      SELECT b.auction, b.bidder, b.price, b.channel, b.url, b.dateTime, b.extra,
        a.itemName, a.description, a.initialBid, a.reserve, a.dateTime AS auction_dateTime, a.expires, a.seller,
        a.category, a.extra AS auction_extra
      FROM bid b JOIN auction a ON b.auction = a.id
      WHERE a.category = 10`,
  },
  q21: {
    title: "Adds a channel's id, from its name or from the URL",
    sql: `
      SELECT auction, bidder, price, channel,
        CASE lower(channel)
          WHEN 'apple' THEN '0' WHEN 'google' THEN '1' WHEN 'facebook' THEN '2' WHEN 'baidu' THEN '3'
          ELSE regexp_extract(url, '(&|^)channel_id=([^&]*)', 2)
        END AS channel_id
      FROM bid
      WHERE url RLIKE '(&|^)channel_id=' OR lower(channel) IN ('apple', 'google', 'facebook', 'baidu')`,
  },
  q22: {
    title: "Splits a URL's first three directories into columns",
    sql: `
      SELECT auction, bidder, price, channel,
        split(url, '/')[3] AS dir1, split(url, '/')[4] AS dir2, split(url, '/')[5] AS dir3
      FROM bid`,
  },
};
