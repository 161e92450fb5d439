package fastirls;

import java.util.Collections;
import java.util.Iterator;
import org.apache.spark.api.java.function.Function2;
import org.apache.spark.broadcast.Broadcast;

/** The task that asks a partition's store a question, or else for the answer to its last change. */
public class Operation implements Function2 {
  /** A broadcast of the workers' script. The stores last as long as it does. */
  final Broadcast lease;
  final String[] commands;
  final int[] positions;
  final Broadcast[] changes;
  final byte[] question;

  Operation(
      Broadcast lease, String[] commands, int[] positions, Broadcast[] changes, byte[] question) {
    this.lease = lease;
    this.commands = commands;
    this.positions = positions;
    this.changes = changes;
    this.question = question;
  }

  public Object call(Object index, Object pieces) throws Exception {
    // This brings the lease to the executor, before a store looks for it.
    String script = (String) lease.value();
    Store store = Store.of(lease.id(), ((Integer) index).intValue());
    return Collections.singletonList(store.answer(this, script, (Iterator) pieces)).iterator();
  }
}
