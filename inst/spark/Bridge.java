package fastirls;

import java.io.File;
import java.io.FileOutputStream;
import java.io.IOException;
import java.nio.file.Files;
import java.time.ZoneId;
import java.util.Map;
import java.util.zip.ZipEntry;
import java.util.zip.ZipOutputStream;
import org.apache.spark.SparkContext;
import org.apache.spark.api.java.JavaSparkContext;
import org.apache.spark.rdd.RDD;
import org.apache.spark.sql.execution.QueryExecution;
import org.apache.spark.sql.types.StructType;

/** What R calls to make the other objects. R gives positions as "0, 2", and commands as lines. */
public class Bridge {
  private JavaSparkContext context = null;

  /** Sends these classes, by name, to the executors. */
  public void install(SparkContext spark, Map classes, String name) throws IOException {
    context = new JavaSparkContext(spark);
    File folder = Files.createTempDirectory("fastirls-").toFile();
    File jar = new File(folder, name + ".jar");
    folder.deleteOnExit();
    jar.deleteOnExit();
    ZipOutputStream out = new ZipOutputStream(new FileOutputStream(jar));
    try {
      for (Object key : classes.keySet()) {
        out.putNextEntry(new ZipEntry(((String) key).replace('.', '/') + ".class"));
        out.write((byte[]) classes.get(key));
      }
    } finally {
      out.close();
    }
    spark.addJar(jar.toURI().toString());
  }

  /** How many tasks the executors can now run at once. */
  public int slots() {
    SparkContext spark = context.sc();
    return spark.maxNumConcurrentTasks(spark.resourceProfileManager().defaultResourceProfile());
  }

  public String[] typesOf(StructType schema) {
    String[] types = new String[schema.size()];
    for (int j = 0; j < types.length; j++) types[j] = Packer.nameOf(schema.fields()[j].dataType());
    return types;
  }

  /** A region, "Z", or an offset such as "+02:00". */
  public String zoneOf(String setting) {
    return ZoneId.of(setting, ZoneId.SHORT_IDS).normalized().getId();
  }

  public Table table(QueryExecution query, int partitions) {
    return new Table(query, query.analyzed().schema(), partitions);
  }

  public Stores stores(
      Table table, boolean ownsTable, String positions, String script, String commands) {
    return new Stores(context, table, ownsTable, numbers(positions), script, commands.split("\n"));
  }

  public RDD predictions(QueryExecution query, String positions, int width, String script,
      String commands, byte[] request) {
    StructType schema = query.analyzed().schema();
    Prediction prediction =
        new Prediction(schema, numbers(positions), width, script, commands.split("\n"), request);
    return query.toRdd().toJavaRDD().mapPartitions(prediction).rdd();
  }

  private static int[] numbers(String text) {
    String[] words = text.isEmpty() ? new String[0] : text.split(", ");
    int[] numbers = new int[words.length];
    for (int k = 0; k < words.length; k++) numbers[k] = Integer.parseInt(words[k]);
    return numbers;
  }
}
