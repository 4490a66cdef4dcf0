// aedes on loopback. Arguments: the TCP port, the WebSocket port, a user and a password.
const [tcp, websocket, user, password] = process.argv.slice(2);
const { WebSocketServer, createWebSocketStream } = require("ws");

const broker = require("aedes")({
  authenticate: (_, name, secret, done) => done(null, name === user && `${secret}` === password),
  authorizeSubscribe: (_, wanted, done) => done(null, wanted.topic === "prohibited" ? null : wanted),
});
new WebSocketServer({ host: "127.0.0.1", port: Number(websocket) }).on("connection", (socket) =>
  broker.handle(createWebSocketStream(socket)),
);
require("net").createServer(broker.handle).listen(Number(tcp), "127.0.0.1");
