package fastirls;

import java.io.BufferedReader;
import java.io.File;
import java.io.FileOutputStream;
import java.io.IOException;
import java.io.InputStreamReader;
import java.io.OutputStream;
import java.nio.charset.StandardCharsets;
import java.nio.file.Files;
import java.util.Arrays;
import java.util.Iterator;
import java.util.concurrent.Semaphore;
import java.util.concurrent.TimeUnit;
import org.apache.spark.SparkEnv;
import org.apache.spark.TaskContext;

/**
 * An R process on an executor, which runs spark_worker(). They exchange files in a folder of
 * Spark's local storage, and a line of text when one is complete.
 */
public class Worker implements Runnable {
  private static final String ANSWERED = "fastirls has answered";

  private final File folder;
  private final Process process;
  private final Thread listener;
  private final Semaphore answers = new Semaphore(0);
  private volatile String output = "";

  /** The script, and the first of the commands that is not the path of a missing file, start R. */
  Worker(String script, String[] commands) throws IOException {
    File local = SparkEnv.get().blockManager().diskBlockManager().localDirs()[0];
    folder = Files.createTempDirectory(local.toPath(), "fastirls-").toFile().getAbsoluteFile();
    String command =
        commands.length > 1 && !new File(commands[0]).exists() ? commands[1] : commands[0];
    try {
      write("start.R", script.getBytes(StandardCharsets.UTF_8));
      ProcessBuilder builder =
          new ProcessBuilder(new String[] {command, new File(folder, "start.R").getPath()});
      builder.environment().put("FASTIRLS_WORKER", folder.getPath());
      builder.environment().put(
          "FASTIRLS_PARTITION", String.valueOf(TaskContext.getPartitionId() + 1));
      builder.environment().put("TMPDIR", folder.getPath());
      process = builder.redirectErrorStream(true).start();
    } catch (IOException failure) {
      remove(folder);
      throw new IOException(
          "an executor could not start R. Install R and fastirls on every executor, and "
          + "give the path of Rscript as spark.r.command in spark_config(). "
          + failure.getMessage());
    }
    listener = new Thread(this, "fastirls worker's output");
    listener.setDaemon(true);
    listener.start();
  }

  public void run() {
    try {
      BufferedReader lines = new BufferedReader(new InputStreamReader(process.getInputStream()));
      for (String line = lines.readLine(); line != null; line = lines.readLine()) {
        if (line.endsWith(ANSWERED)) {
          answers.release();
        } else {
          String all = output + "\n" + line;
          output = all.substring(Math.max(0, all.length() - 2000));
        }
      }
    } catch (IOException failure) {
      output += "\n" + failure.getMessage();
    }
  }

  /** The end of the output would not tell, since a child of R may hold that open. */
  boolean hasEnded() {
    return !process.isAlive();
  }

  /** Writes a file for each chunk, with the columns at these positions. Returns any checksums. */
  byte[] take(Iterator pieces, int[] positions) throws IOException {
    OutputStream out = null;
    try {
      for (int chunks = 0; pieces.hasNext();) {
        byte[] piece = (byte[]) pieces.next();
        int tag = Packer.tagOf(piece);
        if (tag == Packer.CHECKSUMS) {
          // Spark closes a block once it is read to its end.
          pieces.hasNext();
          return Arrays.copyOfRange(piece, 4, piece.length);
        }
        if (tag == Packer.HEADER) {
          if (out != null)
            out.close();
          out = new FileOutputStream(new File(folder, "chunk-" + ++chunks));
        }
        if (tag == Packer.HEADER || Arrays.binarySearch(positions, tag) >= 0)
          out.write(piece, 4, piece.length - 4);
      }
      return null;
    } finally {
      if (out != null)
        out.close();
    }
  }

  private void write(String name, byte[] bytes) throws IOException {
    OutputStream out = new FileOutputStream(new File(folder, name));
    try {
      out.write(bytes);
    } finally {
      out.close();
    }
  }

  byte[] ask(byte[] request) throws IOException, InterruptedException {
    write("request", request);
    try {
      process.getOutputStream().write(10);
      process.getOutputStream().flush();
    } catch (IOException failure) {
      // R has ended, and its output will say why.
      process.destroyForcibly();
    }
    while (!answers.tryAcquire(50L, TimeUnit.MILLISECONDS)) {
      TaskContext.get().killTaskIfInterrupted();
      if (hasEnded()) {
        listener.join(1000L);
        throw new IOException("R ended on an executor"
            + (output.isEmpty() ? ", which may be short of memory." : "." + output));
      }
    }
    return Files.readAllBytes(new File(folder, "answer").toPath());
  }

  void end() {
    boolean wasInterrupted = Thread.interrupted();
    try {
      process.destroyForcibly().waitFor(10L, TimeUnit.SECONDS);
    } catch (InterruptedException interrupt) {
      wasInterrupted = true;
    }
    remove(folder);
    if (wasInterrupted)
      Thread.currentThread().interrupt();
  }

  private static void remove(File file) {
    File[] inside = Files.isSymbolicLink(file.toPath()) ? null : file.listFiles();
    for (int k = 0; inside != null && k < inside.length; k++) remove(inside[k]);
    file.delete();
  }
}
