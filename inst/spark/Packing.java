package fastirls;

import java.util.Collections;
import java.util.Iterator;
import java.util.List;
import org.apache.spark.TaskContext;
import org.apache.spark.api.java.function.FlatMapFunction;
import org.apache.spark.sql.catalyst.InternalRow;
import org.apache.spark.sql.types.StructType;

/** A partition's rows as the pieces of their chunks, and last their checksums. */
public class Packing implements FlatMapFunction {
  private final StructType schema;

  Packing(StructType schema) {
    this.schema = schema;
  }

  public Iterator call(Object partition) {
    final Iterator rows = (Iterator) partition;
    int[] positions = new int[schema.size()];
    for (int j = 0; j < positions.length; j++) positions[j] = j;
    final Packer packer = new Packer(schema, positions);
    return new Iterator() {
      private Iterator pieces = Collections.emptyIterator();
      private boolean hasEnded = false;

      public boolean hasNext() {
        return pieces.hasNext() || !hasEnded;
      }

      public Object next() {
        if (!pieces.hasNext()) {
          TaskContext.get().killTaskIfInterrupted();
          for (int i = 0; i < packer.capacity && rows.hasNext(); i++)
            packer.add((InternalRow) rows.next());
          List chunk = packer.chunk();
          hasEnded = !rows.hasNext();
          if (hasEnded)
            chunk.add(packer.checksums());
          pieces = chunk.iterator();
        }
        return pieces.next();
      }
    };
  }
}
