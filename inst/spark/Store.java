package fastirls;

import java.nio.ByteBuffer;
import java.util.HashMap;
import java.util.Iterator;
import java.util.Map;
import org.apache.spark.SparkEnv;
import org.apache.spark.storage.BlockManager;
import org.apache.spark.storage.BroadcastBlockId;

/**
 * One partition's chunk store on an executor. It is only a cache: a task that finds none makes it
 * from the partition's rows and the operations that have changed it.
 */
public class Store implements Runnable {
  private static final Map OPEN = new HashMap();

  private final String key;
  private final long lease;
  private final BlockManager blocks = SparkEnv.get().blockManager();
  private Worker worker = null;
  private int replayed = 0;
  private byte[] checksums = null;
  private byte[] lastAnswer = null;

  private Store(String key, long lease) {
    this.key = key;
    this.lease = lease;
  }

  static synchronized Store of(long lease, int partition) {
    String key = SparkEnv.get().conf().getAppId() + " " + lease + " " + partition;
    if (!OPEN.containsKey(key)) {
      OPEN.put(key, new Store(key, lease));
      Thread watcher = new Thread((Store) OPEN.get(key), "fastirls store " + key);
      watcher.setDaemon(true);
      watcher.start();
    }
    return (Store) OPEN.get(key);
  }

  private static synchronized void forget(String key) {
    OPEN.remove(key);
  }

  /** No job is sure to reach every executor, so a store ends itself when its lease is destroyed. */
  public void run() {
    try {
      while (isLeased()) Thread.sleep(50L);
    } catch (InterruptedException interrupt) {
      Thread.currentThread().interrupt();
    } finally {
      forget(key);
      discard();
    }
  }

  private boolean isLeased() {
    return blocks.getStatus(new BroadcastBlockId(lease, "")).isDefined();
  }

  private synchronized void discard() {
    if (worker != null)
      worker.end();
    worker = null;
  }

  /** The rows' checksums, and then R's answer. A change that is asked for twice is made once. */
  synchronized byte[] answer(Operation operation, String script, Iterator pieces) throws Exception {
    boolean succeeded = false;
    try {
      if (worker == null || worker.hasEnded()) {
        discard();
        replayed = 0;
        worker = new Worker(script, operation.commands);
        checksums = worker.take(pieces, operation.positions);
      }
      for (; replayed < operation.changes.length; replayed++)
        lastAnswer = worker.ask((byte[]) operation.changes[replayed].value());
      byte[] answer = operation.question == null ? lastAnswer : worker.ask(operation.question);
      succeeded = true;
      return ByteBuffer.allocate(checksums.length + answer.length)
          .put(checksums)
          .put(answer)
          .array();
    } finally {
      if (!succeeded || !isLeased())
        discard();
    }
  }
}
