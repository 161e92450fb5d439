package fastirls;

import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.nio.charset.StandardCharsets;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import org.apache.spark.sql.catalyst.InternalRow;
import org.apache.spark.sql.types.DataType;
import org.apache.spark.sql.types.DecimalType;
import org.apache.spark.sql.types.StringType;
import org.apache.spark.sql.types.StructType;
import org.apache.spark.unsafe.types.UTF8String;

/**
 * Turns rows into chunks of columns, for read_packed_chunk() in R.
 *
 * <p>A chunk is a list of pieces, each of which starts with a tag: HEADER and the count of rows;
 * then for each column its position, its storage and its values. All is little-endian.
 */
public class Packer {
  static final int HEADER = -1;
  static final int CHECKSUMS = -2;

  /** The types that R can read, in the order of the cases in read(). */
  private static final List TYPES =
      Arrays.asList(new String[] {"double", "float", "decimal", "date", "timestamp",
          "timestamp_ntz", "long", "integer", "short", "byte", "boolean", "string", "void"});
  private static final int LONG = 6;
  private static final int STRING = 11;

  private static final int DOUBLES = 1;
  private static final int INTEGERS = 2;
  private static final int TEXT = 3;

  private static final long NA_REAL = 0x7FF00000000007A2L;
  private static final int NA_INTEGER = Integer.MIN_VALUE;

  /** How many rows make a chunk. Spark holds up to 100 pieces in memory as it writes them. */
  final int capacity;

  private final Column[] columns;
  private int rows = 0;
  private long anyOrder = 0;
  private long inOrder = 0;

  Packer(StructType schema, int[] positions) {
    capacity = Math.max(256, Math.min(60000, (1 << 22) / Math.max(1, positions.length)));
    columns = new Column[positions.length];
    for (int j = 0; j < positions.length; j++) {
      columns[j] = new Column(positions[j], schema.fields()[positions[j]].dataType(), capacity);
    }
  }

  static String nameOf(DataType type) {
    if (type instanceof DecimalType)
      return "decimal";
    return type instanceof StringType ? "string" : type.typeName();
  }

  static int tagOf(byte[] piece) {
    return ByteBuffer.wrap(piece).order(ByteOrder.LITTLE_ENDIAN).getInt();
  }

  void add(InternalRow row) {
    long hash = 1;
    for (int j = 0; j < columns.length; j++) hash = mixed(hash + columns[j].add(row, rows));
    anyOrder += hash;
    inOrder = mixed(inOrder + hash);
    rows++;
  }

  /** The chunk of the rows since the last call. */
  List chunk() {
    List pieces = new ArrayList();
    pieces.add(piece(HEADER, 4).putInt(rows).array());
    for (int j = 0; j < columns.length; j++) pieces.add(columns[j].packed(rows));
    rows = 0;
    return pieces;
  }

  /** Of all the rows so far: one that does not depend on their order, and one that does. */
  byte[] checksums() {
    return piece(CHECKSUMS, 16).putLong(anyOrder).putLong(inOrder).array();
  }

  /** The finaliser of SplitMix64. */
  private static long mixed(long x) {
    x = (x ^ (x >>> 30)) * 0xBF58476D1CE4E5B9L;
    x = (x ^ (x >>> 27)) * 0x94D049BB133111EBL;
    return x ^ (x >>> 31);
  }

  private static ByteBuffer piece(int tag, int bytes) {
    return ByteBuffer.allocate(4 + bytes).order(ByteOrder.LITTLE_ENDIAN).putInt(tag);
  }

  private static class Column {
    private final int position;
    private final DataType dataType;
    private final int type;
    /** A double's bits, a whole number, or the code of a string. */
    private final long[] values;
    private final boolean[] missing;
    private final Map codes = new HashMap();
    private final List strings = new ArrayList();

    Column(int position, DataType dataType, int capacity) {
      this.position = position;
      this.dataType = dataType;
      type = TYPES.indexOf(nameOf(dataType));
      values = new long[capacity];
      missing = new boolean[capacity];
    }

    /** Returns a hash of the value. */
    long add(InternalRow row, int i) {
      missing[i] = row.isNullAt(position);
      if (missing[i])
        return NA_REAL;
      values[i] = read(row);
      return type == STRING ? (long) row.getUTF8String(position).hashCode() : values[i];
    }

    private long read(InternalRow row) {
      switch (type) {
        case 0:
          return Double.doubleToLongBits(row.getDouble(position));
        case 1:
          return Double.doubleToLongBits((double) row.getFloat(position));
        case 2:
          DecimalType decimal = (DecimalType) dataType;
          return Double.doubleToLongBits(
              row.getDecimal(position, decimal.precision(), decimal.scale()).toDouble());
        case 3:
          return Double.doubleToLongBits((double) row.getInt(position));
        case 4:
        case 5:
          return Double.doubleToLongBits(row.getLong(position) / 1e6);
        case 6:
          return row.getLong(position);
        case 7:
          return row.getInt(position);
        case 8:
          return row.getShort(position);
        case 9:
          return row.getByte(position);
        case 10:
          return row.getBoolean(position) ? 1 : 0;
        default:
          return codeOf(row.getUTF8String(position));
      }
    }

    private int codeOf(UTF8String text) {
      Integer code = (Integer) codes.get(text);
      if (code != null)
        return code.intValue();
      // Spark overwrites the row's own bytes.
      codes.put(text.copy(), Integer.valueOf(strings.size() + 1));
      strings.add(text.toString().getBytes(StandardCharsets.UTF_8));
      return strings.size();
    }

    /** Whole numbers that R's usual storage would change get a wider one. */
    byte[] packed(int rows) {
      if (type == LONG && reaches(1e15, rows)) {
        for (int i = 0; i < rows; i++) {
          if (!missing[i])
            values[i] = codeOf(UTF8String.fromString(Long.toString(values[i])));
        }
        return text(rows);
      }
      if (type == STRING)
        return text(rows);
      if (type > LONG && !reaches(2147483648.0, rows))
        return integers(INTEGERS, rows, 0).array();
      ByteBuffer out = piece(position, 4 + 8 * rows).putInt(DOUBLES);
      for (int i = 0; i < rows; i++) {
        long bits = type < LONG ? values[i] : Double.doubleToLongBits((double) values[i]);
        out.putLong(missing[i] ? NA_REAL : bits);
      }
      return out.array();
    }

    private boolean reaches(double limit, int rows) {
      for (int i = 0; i < rows; i++) {
        if (!missing[i] && Math.abs((double) values[i]) >= limit)
          return true;
      }
      return false;
    }

    private ByteBuffer integers(int storage, int rows, int further) {
      ByteBuffer out = piece(position, 4 + 4 * rows + further).putInt(storage);
      for (int i = 0; i < rows; i++) out.putInt(missing[i] ? NA_INTEGER : (int) values[i]);
      return out;
    }

    /** The codes; the counts of strings and of their bytes; and the strings, each with a NUL. */
    private byte[] text(int rows) {
      int bytes = 0;
      for (Object string : strings) bytes = Math.addExact(bytes, ((byte[]) string).length + 1);
      ByteBuffer out = integers(TEXT, rows, 8 + bytes).putInt(strings.size()).putInt(bytes);
      for (Object string : strings) out.put((byte[]) string).put((byte) 0);
      codes.clear();
      strings.clear();
      return out.array();
    }
  }
}
