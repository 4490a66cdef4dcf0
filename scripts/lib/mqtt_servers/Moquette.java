import io.moquette.broker.Server;
import io.moquette.broker.config.MemoryConfig;
import io.moquette.broker.security.IAuthorizatorPolicy;
import io.moquette.broker.subscriptions.Topic;
import java.util.List;
import java.util.Properties;

/** Moquette on loopback. Arguments: the TCP port, the WebSocket port, a user and a password. */
public class Moquette implements IAuthorizatorPolicy {
  public static void main(String[] args) throws Exception {
    var settings = new Properties();
    settings.put("host", "127.0.0.1");
    settings.put("port", args[0]);
    settings.put("websocket_port", args[1]);
    settings.put("allow_anonymous", "false");
    settings.put("persistence_enabled", "false");
    settings.put("telemetry_enabled", "false");
    new Server().startServer(
        new MemoryConfig(settings),
        List.of(),
        null,
        (client, user, password) -> args[2].equals(user) && args[3].equals(new String(password)),
        new Moquette());
  }

  public boolean canWrite(Topic topic, String user, String client) {
    return true;
  }

  public boolean canRead(Topic topic, String user, String client) {
    return !topic.toString().equals("prohibited");
  }
}
