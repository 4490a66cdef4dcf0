import java.net.InetSocketAddress;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import org.eclipse.californium.core.CoapResource;
import org.eclipse.californium.core.CoapServer;
import org.eclipse.californium.core.coap.CoAP.ResponseCode;
import org.eclipse.californium.core.coap.CoAP.Type;
import org.eclipse.californium.core.config.CoapConfig;
import org.eclipse.californium.core.network.CoapEndpoint;
import org.eclipse.californium.core.server.ServerMessageDeliverer;
import org.eclipse.californium.core.server.resources.CoapExchange;
import org.eclipse.californium.core.server.resources.Resource;
import org.eclipse.californium.elements.config.Configuration;
import org.eclipse.californium.elements.config.UdpConfig;

/** Keeps what is PUT and lets it be observed, but refuses all under `locked`. Usage: PORT. */
public class Californium {
  public static void main(String[] arguments) throws Exception {
    CoapConfig.register();
    UdpConfig.register();
    Configuration settings = Configuration.createStandardWithoutFile();
    InetSocketAddress address = new InetSocketAddress("127.0.0.1", Integer.parseInt(arguments[0]));
    CoapServer server = new CoapServer(settings);
    server.addEndpoint(
        new CoapEndpoint.Builder().setConfiguration(settings).setInetSocketAddress(address).build());
    Map<List<String>, Value> values = new ConcurrentHashMap<>();
    server.setMessageDeliverer(
        new ServerMessageDeliverer(server.getRoot(), settings) {
          @Override
          protected Resource findResource(List<String> path) {
            return values.computeIfAbsent(List.copyOf(path), Value::new);
          }
        });
    server.start();
    Files.createFile(Path.of("ready"));
    Thread.currentThread().join();
  }

  static class Value extends CoapResource {
    private final boolean isLocked;
    private volatile byte[] content;

    Value(List<String> path) {
      super(String.join(".", path));
      isLocked = path.contains("locked");
      setObservable(true);
      setObserveType(Type.CON);
    }

    @Override
    public void handleGET(CoapExchange exchange) {
      if (isLocked) {
        exchange.respond(ResponseCode.FORBIDDEN, "ask the caretaker");
      } else if (content == null) {
        exchange.respond(ResponseCode.NOT_FOUND);
      } else {
        exchange.respond(ResponseCode.CONTENT, content);
      }
    }

    @Override
    public void handlePUT(CoapExchange exchange) {
      if (isLocked) {
        exchange.respond(ResponseCode.FORBIDDEN, "ask the caretaker");
        return;
      }
      content = exchange.getRequestPayload();
      exchange.respond(ResponseCode.CHANGED);
      changed();
    }
  }
}
