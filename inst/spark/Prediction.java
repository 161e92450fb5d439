package fastirls;

import java.io.IOException;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.nio.charset.StandardCharsets;
import java.util.ArrayList;
import java.util.Collections;
import java.util.Iterator;
import java.util.List;
import org.apache.spark.TaskContext;
import org.apache.spark.api.java.function.FlatMapFunction;
import org.apache.spark.sql.catalyst.InternalRow;
import org.apache.spark.sql.catalyst.expressions.GenericInternalRow;
import org.apache.spark.sql.catalyst.expressions.JoinedRow;
import org.apache.spark.sql.types.StructType;
import org.apache.spark.util.TaskCompletionListener;

/** A partition's rows, each with the doubles that R predicts from the columns at some positions. */
public class Prediction implements FlatMapFunction {
  private static final int BATCH = 20000;

  private final StructType schema;
  private final int[] positions;
  private final int width;
  private final String script;
  private final String[] commands;
  private final byte[] request;

  Prediction(StructType schema, int[] positions, int width, String script, String[] commands,
      byte[] request) {
    this.schema = schema;
    this.positions = positions;
    this.width = width;
    this.script = script;
    this.commands = commands;
    this.request = request;
  }

  public Iterator call(Object partition) throws IOException {
    final Iterator rows = (Iterator) partition;
    if (!rows.hasNext())
      return rows;
    final Packer packer = new Packer(schema, positions);
    final Worker worker = new Worker(script, commands);
    TaskContext.get().addTaskCompletionListener(new TaskCompletionListener() {
      public void onTaskCompletion(TaskContext context) {
        worker.end();
      }
    });
    return new Iterator() {
      private Iterator ready = Collections.emptyIterator();

      public boolean hasNext() {
        return ready.hasNext() || rows.hasNext();
      }

      public Object next() {
        try {
          if (!ready.hasNext())
            ready = predicted(rows, packer, worker).iterator();
        } catch (Exception failure) {
          throw new IllegalStateException(failure.getMessage(), failure);
        }
        return ready.next();
      }
    };
  }

  /** R answers with a byte of 1 and the rows' values, or with the text of an error. */
  List predicted(Iterator rows, Packer packer, Worker worker) throws Exception {
    List batch = new ArrayList();
    int most = Math.min(packer.capacity, Math.min(BATCH, 1 + (1 << 21) / (schema.size() + width)));
    while (batch.size() < most && rows.hasNext()) {
      InternalRow row = ((InternalRow) rows.next()).copy();
      packer.add(row);
      batch.add(row);
    }
    worker.take(packer.chunk().iterator(), positions);
    byte[] answer = worker.ask(request);
    // A task may go on to many more partitions.
    if (!rows.hasNext())
      worker.end();
    if (answer[0] != 1)
      throw new IOException(new String(answer, StandardCharsets.UTF_8));
    ByteBuffer values =
        ByteBuffer.wrap(answer, 1, answer.length - 1).order(ByteOrder.LITTLE_ENDIAN);
    for (int i = 0; i < batch.size(); i++) {
      Object[] own = new Object[width];
      for (int j = 0; j < width; j++) {
        double value = values.getDouble();
        own[j] = Double.isNaN(value) ? null : Double.valueOf(value);
      }
      batch.set(i, new JoinedRow((InternalRow) batch.get(i), new GenericInternalRow(own)));
    }
    return batch;
  }
}
