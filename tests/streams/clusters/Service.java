import java.util.*;
import javax.security.auth.callback.*;
import javax.security.auth.login.AppConfigurationEntry;
import org.apache.kafka.common.errors.PolicyViolationException;
import org.apache.kafka.common.security.auth.AuthenticateCallbackHandler;
import org.apache.kafka.common.security.oauthbearer.*;
import org.apache.kafka.server.policy.CreateTopicPolicy;

/** Plug-ins that make a broker as strict as a managed service. */
public class Service {
  /** Refuses segment.*, min.insync.replicas, and a retention outside of an hour to 30 days. */
  public static class Topics implements CreateTopicPolicy {
    public void validate(RequestMetadata topic) {
      if (topic.topic().startsWith("__")) {
        return;
      }
      topic.configs().forEach((key, value) -> {
        boolean retention = key.equals("retention.ms")
            && (Long.parseLong(value) < 3_600_000L || Long.parseLong(value) > 2_592_000_000L);
        if (retention || key.startsWith("segment.") || key.equals("min.insync.replicas")
            || key.equals("max.message.bytes")) {
          throw new PolicyViolationException("not on this plan");
        }
      });
    }

    public void configure(Map<String, ?> settings) {}

    public void close() {}
  }

  /** Takes a token of the form that MSK does. It does not check the signature. */
  public static class Iam implements AuthenticateCallbackHandler {
    record Token(String value, Set<String> scope, long lifetimeMs, String principalName,
        Long startTimeMs) implements OAuthBearerToken {}

    public void handle(Callback[] callbacks) throws UnsupportedCallbackException {
      if (!(callbacks[0] instanceof OAuthBearerValidatorCallback asked)) {
        throw new UnsupportedCallbackException(callbacks[0]);
      }
      String url = new String(Base64.getUrlDecoder().decode(asked.tokenValue()));
      if (url.startsWith("https://kafka.eu-west-1.amazonaws.com/?Action=kafka-cluster%3AConnect")
          && url.contains("X-Amz-Credential=DUMMY") && url.contains("X-Amz-Signature=")) {
        long until = System.currentTimeMillis() + 60_000;
        asked.token(new Token(asked.tokenValue(), Set.of(), until, "admin", null));
      } else {
        asked.error("invalid_token", null, null);
      }
    }

    public void configure(Map<String, ?> all, String name, List<AppConfigurationEntry> jaas) {}

    public void close() {}
  }
}
