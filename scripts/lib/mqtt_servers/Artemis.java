import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Set;
import javax.security.auth.Subject;
import org.apache.activemq.artemis.core.config.impl.ConfigurationImpl;
import org.apache.activemq.artemis.core.security.CheckType;
import org.apache.activemq.artemis.core.security.Role;
import org.apache.activemq.artemis.core.server.embedded.EmbeddedActiveMQ;
import org.apache.activemq.artemis.spi.core.protocol.RemotingConnection;
import org.apache.activemq.artemis.spi.core.security.ActiveMQSecurityManager5;
import org.apache.activemq.artemis.spi.core.security.jaas.UserPrincipal;

/** Artemis on loopback. Arguments: the TCP port, the WebSocket port, a user and a password. */
public record Artemis(String user, String password) implements ActiveMQSecurityManager5 {
  public static void main(String[] args) throws Exception {
    var settings = new ConfigurationImpl().setPersistenceEnabled(false).setJMXManagementEnabled(false);
    for (String port : Set.of(args[0], args[1])) {
      settings.addAcceptorConfiguration(port, "tcp://127.0.0.1:" + port + "?protocols=MQTT");
    }
    var security = new Artemis(args[2], args[3]);
    new EmbeddedActiveMQ().setConfiguration(settings).setSecurityManager(security).start();
    Files.createFile(Path.of("ready"));
    Thread.currentThread().join();
  }

  public Subject authenticate(String name, String secret, RemotingConnection from, String domain) {
    var subject = new Subject(false, Set.of(new UserPrincipal(user)), Set.of(), Set.of());
    return validateUser(name, secret) ? subject : null;
  }

  public boolean authorize(Subject subject, Set<Role> roles, CheckType check, String address) {
    return !address.contains("prohibited");
  }

  public boolean validateUser(String name, String secret) {
    return user.equals(name) && password.equals(secret);
  }

  public boolean validateUserAndRole(String name, String secret, Set<Role> roles, CheckType check) {
    return validateUser(name, secret);
  }
}
