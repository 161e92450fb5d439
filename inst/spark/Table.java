package fastirls;

import java.io.File;
import java.util.Timer;
import java.util.TimerTask;
import org.apache.spark.api.java.JavaRDD;
import org.apache.spark.sql.execution.QueryExecution;
import org.apache.spark.sql.types.StructType;
import org.apache.spark.storage.StorageLevel;

/** A query's rows, packed once and kept on the executors' disks. This object is on the driver. */
public class Table {
  private final QueryExecution query;
  private final StructType schema;
  private final int partitions;
  private volatile JavaRDD pieces = null;
  private volatile boolean isFreed = false;

  Table(QueryExecution query, StructType schema, int partitions) {
    this.query = query;
    this.schema = schema;
    this.partitions = partitions;
  }

  /** The first call may run the query's shuffles. */
  JavaRDD pieces() {
    if (isFreed)
      throw new IllegalStateException("the cache has been freed. Call cache_source() again.");
    if (pieces == null) {
      JavaRDD packed =
          query.toRdd().toJavaRDD().coalesce(partitions).mapPartitions(new Packing(schema));
      pieces = packed.persist(StorageLevel.fromString("DISK_ONLY")).setName("fastirls");
    }
    return pieces;
  }

  public void free() {
    isFreed = true;
    JavaRDD held = pieces;
    pieces = null;
    if (held != null && !held.context().isStopped())
      held.unpersist(false);
  }

  /** R's finalisers cannot call Spark, which R may be calling already, but can remove a file. */
  public void freeWith(String path) {
    final File file = new File(path);
    if (!file.exists())
      return;
    final Timer timer = new Timer("fastirls cache", true);
    timer.schedule(new TimerTask() {
      public void run() {
        if (!file.exists())
          free();
        if (isFreed)
          timer.cancel();
      }
    }, 200L, 200L);
  }
}
