import static org.apache.spark.sql.functions.*;

import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.ObjectMapper;
import java.io.BufferedReader;
import java.io.InputStreamReader;
import java.math.BigDecimal;
import java.net.URI;
import java.nio.file.Path;
import java.sql.Timestamp;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.Collections;
import java.util.List;
import java.util.Map;
import java.util.UUID;
import java.util.concurrent.Callable;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.concurrent.atomic.AtomicLong;
import org.apache.spark.api.java.function.VoidFunction2;
import org.apache.spark.sql.*;
import org.apache.spark.sql.execution.streaming.state.StateStore;
import org.apache.spark.sql.streaming.DataStreamWriter;
import org.apache.spark.sql.streaming.StreamingQuery;
import org.apache.spark.sql.types.StructType;

/**
 * Spark with spark-redis, which answers as ../contender.js describes. It is Java because PySpark would add a
 * process to Spark's memory, and calls between the two to each batch.
 */
public class SparkContender {
  static final String REDIS = "org.apache.spark.sql.redis";
  static final String READING = "sensor string, seq int, temperature double, humidity double";
  static final String SCRATCH = System.getenv("BENCH_SCRATCH");
  static final List<long[]> arrivals = Collections.synchronizedList(new ArrayList<>());
  static SparkSession spark;

  static SparkSession session(URI server) {
    return SparkSession.builder()
        .config("spark.redis.host", server.getHost())
        .config("spark.redis.port", server.getPort())
        .config("spark.redis.timeout", 60_000)
        .config("spark.ui.enabled", false)
        .config("spark.ui.showConsoleProgress", false)
        .config("spark.local.dir", SCRATCH)
        .config("spark.sql.warehouse.dir", SCRATCH + "/warehouse")
        .config("spark.sql.streaming.noDataMicroBatches.enabled", false)
        .config("spark.sql.streaming.pollingDelay", "1ms")
        // On a local disk the default manager starts more shell commands for each file that it writes.
        .config(
            "spark.sql.streaming.checkpointFileManagerClass",
            "org.apache.spark.sql.execution.streaming.FileSystemBasedCheckpointFileManager")
        // The process is stopped while others are timed, and must not take its executor for dead.
        .config("spark.network.timeout", "1h")
        .getOrCreate();
  }

  static Dataset<Row> stream(String key, String schema, JsonNode options) {
    return stream(key, "g", schema, options);
  }

  static Dataset<Row> stream(String key, String group, String schema, JsonNode options) {
    return spark.readStream().format("redis").schema(schema)
        .option("stream.keys", key)
        .option("stream.group.name", group)
        .option("stream.offsets", "{\"offsets\":{\"" + key + "\":{\"groupName\":\"" + group + "\",\"offset\":\"0-0\"}}}")
        .option("stream.parallelism", options.get("partitions").asInt())
        .option("stream.read.batch.size", options.get("count").asInt())
        // A batch reads until a read comes back empty, so any wait would be added to it. With 0, Jedis sends no BLOCK.
        .option("stream.read.block", 0)
        .load();
  }

  static void write(Dataset<Row> rows, String table, String key, JsonNode options) {
    rows.write().format(REDIS).mode("append")
        .option("table", table)
        .option("key.column", key)
        .option("max.pipeline.size", options.get("count").asInt())
        .save();
  }

  static StreamingQuery start(DataStreamWriter<Row> writer) throws Exception {
    StreamingQuery query = writer.option("checkpointLocation", SCRATCH + "/checkpoint-" + UUID.randomUUID()).start();
    query.processAllAvailable();
    return query;
  }

  static Callable<Object> drain(DataStreamWriter<Row> writer, String table, JsonNode options) throws Exception {
    VoidFunction2<Dataset<Row>, Long> sink = (batch, id) -> write(batch, table, "_id", options);
    StreamingQuery query = start(writer.foreachBatch(sink));
    return () -> {
      query.stop();
      return null;
    };
  }

  static Callable<Object> streamToTable(JsonNode options) throws Exception {
    Column fahrenheit = col("temperature").multiply(1.8).plus(32).as("fahrenheit");
    Dataset<Row> rows = stream("readings", "_id string, " + READING, options)
        .select(col("_id"), col("sensor"), col("seq"), fahrenheit, col("humidity"));
    return drain(rows.writeStream(), "out", options);
  }

  static Callable<Object> windowed(JsonNode options) throws Exception {
    spark.conf().set("spark.sql.shuffle.partitions", options.get("partitions").asInt());
    Dataset<Row> rows = stream("readings", READING, options)
        .withColumn("at", expr("timestamp_millis(seq)"))
        .withWatermark("at", "1 second")
        .groupBy(col("sensor"), window(col("at"), "1 minute"))
        .agg(count(lit(1)).as("n"), avg("humidity").as("mean"))
        .selectExpr("concat(sensor, ':', unix_millis(window.start)) AS _id", "n", "mean");
    return drain(rows.writeStream().outputMode("update"), "windows", options);
  }

  static Callable<Object> tableWrite(JsonNode options) {
    Dataset<Row> rows = spark.range(0, options.get("rows").asLong(), 1, options.get("partitions").asInt())
        .selectExpr(
            "concat('sensor-', id % 1000) AS sensor",
            "int(id) AS seq",
            "id % 400 / 10 AS temperature",
            "double(id % 100) AS humidity");
    write(rows, "table", "seq", options);
    return () -> null;
  }

  static Callable<Object> tableRead(JsonNode options) {
    List<Row> rows = spark.read().format(REDIS).schema(READING)
        .option("table", "table")
        .option("key.column", "seq")
        .option("partitions.number", options.get("partitions").asInt())
        .option("scan.count", options.get("count").asInt())
        .option("max.pipeline.size", options.get("count").asInt())
        .load()
        .collectAsList();
    return () -> rows.stream()
        .map(row -> Map.of("sensor", row.get(0), "seq", row.get(1), "temperature", row.get(2), "humidity", row.get(3)))
        .toArray();
  }

  /** The earliest that a user's code can see a row. In local mode it runs in this JVM. */
  static class Arrival extends ForeachWriter<Row> {
    public boolean open(long partition, long epoch) {
      return true;
    }

    public void process(Row tick) {
      arrivals.add(new long[] {tick.getInt(0), System.nanoTime() / 1000 - tick.getLong(1)});
    }

    public void close(Throwable error) {}
  }

  static Callable<Object> latency(JsonNode options) throws Exception {
    arrivals.clear();
    StreamingQuery query = start(stream("ticks", "seq int, due long", options).writeStream().foreach(new Arrival()));
    return () -> {
      while (arrivals.size() < options.get("rows").asInt()) query.processAllAvailable();
      query.stop();
      return arrivals;
    };
  }

  /** The sink that ../nexmark/digest.js describes. Each task folds its own rows, and adds its share when it closes. */
  static class Digest extends ForeachWriter<Row> {
    static final Map<List<Object>, Integer> latest = new ConcurrentHashMap<>();
    static final AtomicLong allRows = new AtomicLong();
    static final AtomicInteger allSums = new AtomicInteger();
    final int[] key;
    final boolean byClock;
    long rows;
    int sum;

    Digest(int[] key, boolean byClock) {
      this.key = key;
      this.byClock = byClock;
      latest.clear();
      allRows.set(0);
      allSums.set(0);
    }

    static int hashOf(Object value) {
      if (value == null) return 1;
      if (value instanceof String text) return text.hashCode();
      if (value instanceof BigDecimal decimal) return decimal.toPlainString().hashCode();
      return Double.hashCode(value instanceof Timestamp time ? time.getTime() : ((Number) value).doubleValue());
    }

    public boolean open(long partition, long epoch) {
      rows = sum = 0;
      return true;
    }

    public void process(Row row) {
      int hash = 0;
      for (int i = 0; i < row.length(); i++) {
        hash = (hash ^ hashOf(row.get(i))) * 0x9e3779b1;
        hash ^= hash >>> 15;
      }
      if (byClock) hash = (int) (row.getLong(0) * row.getLong(1));
      if (key.length > 0) {
        latest.put(Arrays.stream(key).mapToObj(row::get).toList(), hash);
      } else {
        rows++;
        sum += hash;
      }
    }

    public void close(Throwable error) {
      allRows.addAndGet(rows);
      allSums.addAndGet(sum);
    }

    static Object result() {
      int sum = latest.values().stream().reduce(allSums.get(), Integer::sum);
      return Map.of("rows", allRows.get() + latest.size(), "digest", sum);
    }
  }

  static Callable<Object> nexmark(JsonNode options) throws Exception {
    spark.conf().set("spark.sql.shuffle.partitions", options.get("partitions").asInt());
    // A window that waits for the watermark is emitted by a batch without data.
    spark.conf().set("spark.sql.streaming.noDataMicroBatches.enabled", options.path("needsClosing").asBoolean());
    spark.conf().set("spark.sql.session.timeZone", "UTC");
    for (JsonNode view : options.get("streams")) {
      String name = view.get("name").asText();
      String schema = view.get("schema").asText();
      // The stream source of spark-redis fails on a timestamp column, so Spark casts the text.
      Column[] typed = Arrays.stream(StructType.fromDDL(schema).fields())
          .map(field -> col(field.name()).cast(field.dataType()))
          .toArray(Column[]::new);
      stream(view.get("key").asText(), name, schema.replace("TIMESTAMP", "STRING"), options)
          .select(typed)
          .withWatermark("dateTime", options.get("delayMs").asInt() + " milliseconds")
          .createOrReplaceTempView(name);
    }
    spark.read().format(REDIS).schema(options.get("sideInput").asText())
        .option("table", "side_input")
        .option("key.column", "key")
        .option("partitions.number", options.get("partitions").asInt())
        .option("scan.count", options.get("count").asInt())
        .option("max.pipeline.size", options.get("count").asInt())
        .load()
        .hint("broadcast")
        .createOrReplaceTempView("side_input");
    Dataset<Row> rows = spark.sql(options.get("sql").asText());
    int[] key = new int[options.path("key").size()];
    Arrays.setAll(key, i -> rows.schema().fieldIndex(options.get("key").get(i).asText()));
    Digest sink = new Digest(key, options.path("byClock").asBoolean());
    StreamingQuery query = start(rows.writeStream().outputMode(options.path("outputMode").asText("append")).foreach(sink));
    return () -> {
      query.stop();
      // Spark would hold the state of the stopped query in memory for another minute.
      StateStore.stop();
      return Digest.result();
    };
  }

  /** Named by the jar that was loaded, not by the one that was asked for. */
  static String versions() throws Exception {
    URI jar = Class.forName(REDIS + ".DefaultSource").getProtectionDomain().getCodeSource().getLocation().toURI();
    String connector = Path.of(jar).getFileName().toString().replaceAll(".*-(\\d.*)\\.jar", "$1");
    return "Spark " + spark.version() + ", spark-redis " + connector + ", Java " + System.getProperty("java.version");
  }

  public static void main(String[] args) throws Exception {
    spark = session(URI.create(System.getenv("BENCH_URL")));
    ObjectMapper json = new ObjectMapper();
    BufferedReader requests = new BufferedReader(new InputStreamReader(System.in));
    Callable<Object> finish = null;
    for (String line = requests.readLine(); line != null; line = requests.readLine()) {
      JsonNode options = json.readTree(line);
      Object answer = null;
      switch (options.get("job").asText()) {
        case "versions" -> answer = versions();
        case "finish" -> answer = finish.call();
        case "stream-to-table" -> finish = streamToTable(options);
        case "windowed" -> finish = windowed(options);
        case "table-write" -> finish = tableWrite(options);
        case "table-read" -> finish = tableRead(options);
        case "latency" -> finish = latency(options);
        case "nexmark" -> finish = nexmark(options);
        default -> throw new IllegalArgumentException(line);
      }
      System.out.println("REPLY " + json.writeValueAsString(answer));
    }
    spark.stop();
  }
}
