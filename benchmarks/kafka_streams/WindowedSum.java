import com.fasterxml.jackson.databind.ObjectMapper;
import com.fasterxml.jackson.databind.ObjectReader;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.time.Duration;
import java.time.Instant;
import java.util.List;
import java.util.Properties;
import java.util.concurrent.CountDownLatch;
import java.util.concurrent.atomic.AtomicLong;
import org.apache.kafka.common.serialization.Serde;
import org.apache.kafka.common.serialization.Serdes;
import org.apache.kafka.streams.KafkaStreams;
import org.apache.kafka.streams.StreamsBuilder;
import org.apache.kafka.streams.kstream.Consumed;
import org.apache.kafka.streams.kstream.Materialized;
import org.apache.kafka.streams.kstream.TimeWindows;
import org.apache.kafka.streams.state.Stores;

/**
 * Parses each JSON message, and sums its money by key and minute of event time.
 *
 * <p>It is set up to be quick: the keys are kept, so nothing is repartitioned, and the store is in
 * memory behind a cache. It prints the seconds and the CPU seconds of the messages after the warm-up.
 */
public class WindowedSum {
  public static class Candidate {
    public String campaign;
    public double bid, pctr;
  }

  /** A search or an event. */
  public static class Message {
    public String id, ts, type, campaign;
    public double price, pctr;
    public List<Candidate> candidates = List.of();

    double money() {
      double best = price;
      for (Candidate each : candidates) {
        best = Math.max(best, each.bid * each.pctr);
      }
      return best;
    }
  }

  public static void main(String[] arguments) throws InterruptedException {
    String kafka = arguments[0], topic = arguments[1], folder = arguments[2];
    long warmUp = Long.parseLong(arguments[3]), total = Long.parseLong(arguments[4]);
    ObjectReader reader = new ObjectMapper().readerFor(Message.class);
    Serde<Message> json = Serdes.serdeFrom((name, message) -> null, (name, bytes) -> {
      try {
        return reader.readValue(bytes);
      } catch (IOException error) {
        throw new UncheckedIOException(error);
      }
    });

    AtomicLong seen = new AtomicLong(), began = new AtomicLong(), cpuBefore = new AtomicLong();
    CountDownLatch done = new CountDownLatch(1);
    Duration minute = Duration.ofMinutes(1), grace = Duration.ofSeconds(10);
    StreamsBuilder builder = new StreamsBuilder();
    builder
        .stream(topic, Consumed.with(Serdes.String(), json).withTimestampExtractor(
            (record, time) -> Instant.parse(((Message) record.value()).ts).toEpochMilli()))
        .peek((key, message) -> {
          long count = seen.incrementAndGet();
          if (count == warmUp) {
            began.set(System.nanoTime());
            cpuBefore.set(cpu());
          } else if (count == total) {
            long nanos = System.nanoTime() - began.get();
            System.out.println(nanos / 1e9 + " " + (cpu() - cpuBefore.get()) / 1e9);
            done.countDown();
          }
        })
        .groupByKey()
        .windowedBy(TimeWindows.ofSizeAndGrace(minute, grace))
        .aggregate(
            () -> 0.0,
            (key, message, sum) -> sum + message.money(),
            Materialized.<String, Double>as(
                    Stores.inMemoryWindowStore("sums", minute.plus(grace), minute, false))
                .withKeySerde(Serdes.String())
                .withValueSerde(Serdes.Double()));

    Properties settings = new Properties();
    settings.put("application.id", "sum-" + System.nanoTime());
    settings.put("bootstrap.servers", kafka);
    settings.put("state.dir", folder);
    settings.put("num.stream.threads", Runtime.getRuntime().availableProcessors());
    KafkaStreams streams = new KafkaStreams(builder.build(), settings);
    streams.setUncaughtExceptionHandler(error -> {
      error.printStackTrace();
      Runtime.getRuntime().halt(1);
      return null;
    });
    streams.start();
    done.await();
    Runtime.getRuntime().halt(0);
  }

  static long cpu() {
    return ProcessHandle.current().info().totalCpuDuration().orElseThrow().toNanos();
  }
}
