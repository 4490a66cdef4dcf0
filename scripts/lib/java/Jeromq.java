import java.nio.file.Files;
import java.nio.file.Path;
import org.zeromq.SocketType;
import org.zeromq.ZContext;
import org.zeromq.ZMQ;

/** A proxy, and a socket that asks for a login. Usage: XSUB_PORT XPUB_PORT LOGIN_PORT. */
public class Jeromq {
  public static void main(String[] ports) throws Exception {
    try (ZContext context = new ZContext()) {
      ZMQ.Socket inward = context.createSocket(SocketType.XSUB);
      ZMQ.Socket outward = context.createSocket(SocketType.XPUB);
      ZMQ.Socket guarded = context.createSocket(SocketType.XSUB);
      guarded.setPlainServer(true);
      inward.bind("tcp://127.0.0.1:" + ports[0]);
      outward.bind("tcp://127.0.0.1:" + ports[1]);
      guarded.bind("tcp://127.0.0.1:" + ports[2]);
      Files.createFile(Path.of("ready"));
      ZMQ.proxy(inward, outward, null);
    }
  }
}
