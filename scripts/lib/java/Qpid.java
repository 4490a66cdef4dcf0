import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Map;
import org.apache.qpid.server.SystemLauncher;

/** Qpid Broker-J in memory, with the user `guest` and one virtual host. Usage: PORT. */
public class Qpid {
  private static final String SETTINGS =
      """
      {
        "name": "interop",
        "modelVersion": "9.0",
        "authenticationproviders": [{
          "name": "users", "type": "Plain", "secureOnlyMechanisms": [],
          "users": [{"name": "guest", "type": "managed", "password": "guest"}]
        }],
        "ports": [{
          "name": "amqp", "bindingAddress": "127.0.0.1", "port": %s,
          "protocols": ["AMQP_0_9_1"], "authenticationProvider": "users",
          "virtualhostaliases": [{"name": "unnamed", "type": "defaultAlias"}]
        }],
        "virtualhostnodes": [{
          "name": "only", "type": "Memory", "defaultVirtualHostNode": true,
          "virtualHostInitialConfiguration": "{\\"type\\": \\"Memory\\"}"
        }]
      }
      """;

  public static void main(String[] arguments) throws Exception {
    Path settings = Files.writeString(Path.of("qpid.json"), SETTINGS.formatted(arguments[0]));
    System.setProperty("qpid.work_dir", Path.of("work").toAbsolutePath().toString());
    String location = settings.toAbsolutePath().toString();
    new SystemLauncher().startup(Map.of("type", "Memory", "initialConfigurationLocation", location));
    Files.createFile(Path.of("ready"));
    Thread.currentThread().join();
  }
}
