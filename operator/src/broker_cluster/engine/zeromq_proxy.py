"""An XSUB/XPUB proxy on libzmq. Usage: HOST PUBLISHERS_PORT SUBSCRIBERS_PORT."""

import sys

import zmq

# Stock queues hold 1,000 messages for each peer, and drop the rest.
QUEUED_MESSAGES = 1_000_000
BACKLOG = 4096


def listen(kind: int, host: str, port: str) -> "zmq.Socket[bytes]":
    socket: zmq.Socket[bytes] = zmq.Context.instance().socket(kind)
    socket.set_hwm(QUEUED_MESSAGES)
    socket.setsockopt(zmq.BACKLOG, BACKLOG)
    socket.setsockopt(zmq.IPV6, ":" in host)
    socket.bind(f"tcp://[{host}]:{port}" if ":" in host else f"tcp://{host}:{port}")
    return socket


def main() -> None:
    host, publishers, subscribers = sys.argv[1:]
    # The publishers' port opens last, and so shows that the proxy is ready.
    outward = listen(zmq.XPUB, host, subscribers)
    zmq.proxy(listen(zmq.XSUB, host, publishers), outward)


if __name__ == "__main__":
    main()
