package fastirls;

import java.io.ByteArrayOutputStream;
import java.util.ArrayList;
import java.util.List;
import java.util.UUID;
import org.apache.spark.api.java.JavaSparkContext;
import org.apache.spark.broadcast.Broadcast;

/**
 * The driver's side of one fit's stores. Each operation is a job, which a thread awaits so that R
 * can be interrupted.
 */
public class Stores implements Runnable {
  private final JavaSparkContext context;
  private final Table table;
  private final boolean ownsTable;
  private final int[] positions;
  private final String script;
  private final String[] commands;
  private final String group = "fastirls-" + UUID.randomUUID();
  private final List changes = new ArrayList();
  private Broadcast lease = null;
  private Thread job = null;
  private String name = null;
  private byte[] question = null;
  private volatile Object outcome = null;

  Stores(JavaSparkContext context, Table table, boolean ownsTable, int[] positions, String script,
      String[] commands) {
    this.context = context;
    this.table = table;
    this.ownsTable = ownsTable;
    this.positions = positions;
    this.script = script;
    this.commands = commands;
  }

  public void start(String name, byte[] request, boolean isChange) {
    if (lease == null)
      lease = context.broadcast(script);
    if (isChange)
      changes.add(context.broadcast(request));
    this.name = name;
    question = isChange ? null : request;
    outcome = null;
    job = new Thread(this, group);
    job.setDaemon(true);
    job.start();
  }

  public void run() {
    try {
      context.setJobGroup(group, "fastirls: " + name, true);
      Broadcast[] history = (Broadcast[]) changes.toArray(new Broadcast[0]);
      Operation operation = new Operation(lease, commands, positions, history, question);
      ByteArrayOutputStream answers = new ByteArrayOutputStream();
      for (Object answer : table.pieces().mapPartitionsWithIndex(operation, true).collect())
        answers.write((byte[]) answer);
      outcome = answers.toByteArray();
    } catch (Throwable failure) {
      outcome = reasonFor(failure);
    }
  }

  /** Null while the job runs; then the partitions' answers end to end, or why it failed. */
  public Object outcome() {
    return outcome;
  }

  public void close() throws InterruptedException {
    // The thread may submit a further job after one has been cancelled.
    for (int turn = 0; turn < 100 && job != null && job.isAlive(); turn++) {
      context.cancelJobGroup(group);
      job.join(50L);
    }
    if (job != null && job.isAlive()) {
      job.interrupt();
      job.join(5000L);
      context.cancelJobGroup(group);
    }
    if (ownsTable)
      table.free();
    if (lease != null)
      lease.destroy(false);
    for (Object change : changes) ((Broadcast) change).destroy(false);
    lease = null;
    changes.clear();
  }

  /** The innermost message, without the calls that Spark adds to it. */
  private static String reasonFor(Throwable failure) {
    while (failure.getCause() != null) failure = failure.getCause();
    String text = failure.getMessage() == null ? failure.toString() : failure.getMessage();
    return text.split("\\n\\s+at |\\nDriver stacktrace")[0];
  }
}
