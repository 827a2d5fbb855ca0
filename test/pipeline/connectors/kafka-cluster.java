import static java.util.stream.Collectors.toSet;

import com.fasterxml.jackson.databind.*;
import com.sun.net.httpserver.HttpServer;
import java.net.InetSocketAddress;
import java.nio.file.*;
import java.time.Duration;
import java.util.*;
import java.util.concurrent.*;
import javax.net.ssl.*;
import kafka.server.*;
import org.apache.kafka.clients.admin.*;
import org.apache.kafka.clients.consumer.*;
import org.apache.kafka.clients.producer.*;
import org.apache.kafka.common.*;
import org.apache.kafka.common.acl.*;
import org.apache.kafka.common.resource.*;
import org.apache.kafka.common.security.auth.*;
import org.apache.kafka.common.security.authenticator.DefaultKafkaPrincipalBuilder;
import org.apache.kafka.common.serialization.*;
import org.apache.kafka.common.utils.*;

/** A controller, two brokers and Java's own client, in one JVM since each JVM costs seconds. Tests steer it over HTTP. */
class Cluster {
  static final ObjectMapper JSON = new ObjectMapper();
  static final Map<Integer, KafkaRaftServer> NODES = new ConcurrentHashMap<>();
  static final Set<String> SERVER_NAMES = new ConcurrentSkipListSet<>();
  static String folder, brokers;
  static Admin admin;

  /** Notes the server name that each TLS client sent. */
  public static class Principals extends DefaultKafkaPrincipalBuilder {
    public Principals() { super(null, null); }

    @Override public KafkaPrincipal build(AuthenticationContext context) {
      if (!(context instanceof SslAuthenticationContext tls)) return super.build(context);
      var names = ((ExtendedSSLSession) tls.session()).getRequestedServerNames();
      SERVER_NAMES.add(names.isEmpty() ? "none" : ((SNIHostName) names.get(0)).getAsciiName());
      return KafkaPrincipal.ANONYMOUS;
    }
  }

  public static void main(String[] args) throws Exception {
    folder = args[0];
    brokers = args[1];
    for (int id = 0; id < 3; id++)
      kafka.tools.StorageTool.execute(new String[] {"format", "-t", "ZHJleS1rYWZrYS10ZXN0cw", "-c", fileOf(id)}, System.out);
    var threads = Executors.newCachedThreadPool();
    for (var started : threads.invokeAll(List.<Callable<Object>>of(() -> start(0), () -> start(1), () -> start(2)))) started.get();
    admin = Admin.create(settings());
    var server = HttpServer.create(new InetSocketAddress("127.0.0.1", Integer.parseInt(args[2])), 0);
    server.setExecutor(threads);
    server.createContext("/", exchange -> {
      Object answer;
      int status = 200;
      try {
        answer = obey(exchange.getRequestURI().getPath().substring(1), JSON.readTree(exchange.getRequestBody()));
      } catch (Throwable error) {
        answer = Utils.stackTrace(error);
        status = 500;
      }
      exchange.sendResponseHeaders(status, 0);
      JSON.writeValue(exchange.getResponseBody(), answer);
    });
    server.start();
    System.out.println("The cluster is up");
  }

  static Object obey(String order, JsonNode given) throws Exception {
    var topic = given.path("topic").asText();
    var first = new TopicPartition(topic, 0);
    switch (order) {
      case "create" -> {
        var replicas = new HashMap<Integer, List<Integer>>();
        for (var ids : given.get("replicas")) replicas.put(replicas.size(), idsOf(ids));
        var config = Map.of("message.timestamp.type", given.path("timestampType").asText("CreateTime"),
            "max.message.bytes", given.path("bytesMax").asText("1048588"));
        // On a starved machine a broker can miss its heartbeats, and be fenced for a moment.
        until(() -> admin.describeCluster().nodes().get().size() == NODES.size() - 1);
        if (given.path("replaces").asBoolean()) admin.deleteTopics(List.of(topic)).all().get();
        var id = admin.createTopics(List.of(new NewTopic(topic, replicas).configs(config))).topicId(topic).get();
        var field = KafkaRaftServer.class.getDeclaredField("broker");
        field.setAccessible(true);
        for (var node : NODES.values())
          if (((scala.Option<?>) field.get(node)).getOrElse(() -> null) instanceof BrokerServer broker)
            until(() -> id.equals(broker.metadataCache().getTopicId(topic)));
      }
      case "produce" -> produce(topic, given);
      case "consume" -> { return consume(topic); }
      case "trim" -> admin.deleteRecords(Map.of(first, RecordsToDelete.beforeOffset(given.get("offset").asLong()))).all().get();
      case "commit" -> {
        var offset = new OffsetAndMetadata(given.get("offset").asLong());
        admin.alterConsumerGroupOffsets(given.get("group").asText(), Map.of(first, offset)).all().get();
      }
      case "move" -> {
        var ids = idsOf(given.get("replicas"));
        admin.alterPartitionReassignments(Map.of(first, Optional.of(new NewPartitionReassignment(ids)))).all().get();
        until(() -> partitionsOf(List.of(topic)).get(0).isr().stream().map(Node::id).collect(toSet()).equals(Set.copyOf(ids)));
      }
      case "allow" -> {
        var name = given.get("name").asText();
        var pattern = name.endsWith("-") ? PatternType.PREFIXED : PatternType.LITERAL;
        var resource = new ResourcePattern(SecurityUtils.resourceType(given.get("type").asText()), name, pattern);
        var operation = SecurityUtils.operation(given.get("operation").asText());
        var entry = new AccessControlEntry("User:" + given.get("user").asText(), "*", operation, AclPermissionType.ALLOW);
        admin.createAcls(List.of(new AclBinding(resource, entry))).all().get();
      }
      case "scram" -> {
        var info = new ScramCredentialInfo(ScramMechanism.fromMechanismName(given.get("mechanism").asText()), 4096);
        var user = new UserScramCredentialUpsertion(given.get("username").asText(), info, given.get("password").asText());
        admin.alterUserScramCredentials(List.of(user)).all().get();
      }
      case "stop" -> {
        var node = NODES.remove(given.get("broker").asInt());
        node.shutdown();
        node.awaitShutdown();
      }
      case "start" -> {
        start(given.get("broker").asInt());
        var all = admin.listTopics(new ListTopicsOptions().listInternal(true)).names().get();
        until(() -> partitionsOf(all).stream().allMatch(one -> one.leader() != null && one.isr().size() == one.replicas().size()));
      }
      case "serverNames" -> {
        var names = List.copyOf(SERVER_NAMES);
        SERVER_NAMES.clear();
        return names;
      }
      default -> throw new IllegalArgumentException(order);
    }
    return null;
  }

  static String fileOf(int id) { return Path.of(folder, id + ".properties").toString(); }

  static Object start(int id) throws Exception {
    var node = new KafkaRaftServer(KafkaConfig.fromProps(Utils.loadProps(fileOf(id)), false), Time.SYSTEM);
    node.startup();
    return NODES.put(id, node);
  }

  static Map<String, Object> settings() {
    return new HashMap<>(Map.of("bootstrap.servers", brokers, "enable.metrics.push", false, "retry.backoff.ms", 20));
  }

  static List<Integer> idsOf(JsonNode ids) { return List.of(JSON.convertValue(ids, Integer[].class)); }

  static List<TopicPartitionInfo> partitionsOf(Collection<String> topics) throws Exception {
    return admin.describeTopics(topics).allTopicNames().get().values().stream().flatMap(one -> one.partitions().stream()).toList();
  }

  static void until(Callable<Boolean> condition) throws Exception {
    while (!condition.call()) Thread.sleep(20);
  }

  /** In as few batches as it can. */
  static void produce(String topic, JsonNode given) throws Exception {
    var settings = settings();
    settings.putAll(Map.of("compression.type", given.path("codec").asText("none"), "linger.ms", 60_000, "batch.size", 900_000));
    try (var producer = new KafkaProducer<>(settings, new StringSerializer(), new StringSerializer())) {
      var sent = new ArrayList<Future<?>>();
      for (var one : given.get("records")) {
        var timestamp = one.has("timestampMs") ? (Long) one.get("timestampMs").asLong() : null;
        var record = new ProducerRecord<>(topic, null, timestamp, one.path("key").textValue(), one.path("value").textValue());
        for (var header : one.path("headerList"))
          record.headers().add(header.get(0).asText(), header.get(1).isNull() ? null : Utils.utf8(header.get(1).asText()));
        sent.add(producer.send(record));
      }
      producer.flush();
      for (var one : sent) one.get();
    }
  }

  /** The committed records, once every transaction that is open now has ended. */
  static List<Object> consume(String topic) {
    var settings = settings();
    settings.put("fetch.max.wait.ms", 20);
    var text = new StringDeserializer();
    Map<TopicPartition, Long> ends;
    try (var consumer = new KafkaConsumer<>(settings, text, text)) {
      ends = consumer.endOffsets(consumer.partitionsFor(topic).stream().map(one -> new TopicPartition(topic, one.partition())).toList());
    }
    settings.putAll(Map.of("isolation.level", "read_committed", "auto.offset.reset", "earliest"));
    var records = new ArrayList<Object>();
    try (var consumer = new KafkaConsumer<>(settings, text, text)) {
      consumer.assign(ends.keySet());
      while (ends.keySet().stream().anyMatch(one -> consumer.position(one) < ends.get(one)))
        for (var one : consumer.poll(Duration.ofMillis(20))) {
          var headers = new ArrayList<Object>();
          for (var header : one.headers())
            headers.add(Arrays.asList(header.key(), header.value() == null ? null : Utils.utf8(header.value())));
          records.add(JSON.createObjectNode().put("key", one.key()).put("value", one.value())
              .put("timestampMs", one.timestamp()).putPOJO("headerList", headers));
        }
    }
    return records;
  }
}
