"""An independent client that sends each message on `out/0` back on `echo/0`.

Usage: PROTOCOL PORT SUBSCRIBERS_PORT [USER PASSWORD]. It prints `ready`, then each payload's size.
"""

import asyncio
import base64
import sys

protocol, port, second_port, *login = sys.argv[1:]


def note(text):
    print(text, flush=True)


def amqp():
    import pika

    credentials = pika.PlainCredentials(*login)
    parameters = pika.ConnectionParameters("127.0.0.1", int(port), credentials=credentials)
    channel = pika.BlockingConnection(parameters).channel()
    queue = channel.queue_declare("", exclusive=True).method.queue
    channel.queue_bind(queue, "amq.topic", "out.0")
    note("ready")
    for _, _, body in channel.consume(queue, auto_ack=True):
        note(len(body))
        channel.basic_publish("amq.topic", "echo.0", body)


def zmq():
    import zmq

    context = zmq.Context()
    reader, writer = context.socket(zmq.SUB), context.socket(zmq.XPUB)
    reader.subscribe(b"out/")
    reader.connect(f"tcp://127.0.0.1:{second_port}")
    writer.connect(f"tcp://127.0.0.1:{port}")
    # The proxy has the subscription once it passes it on.
    writer.recv()
    note("ready")
    while True:
        topic, body = reader.recv_multipart()
        note(len(body))
        writer.send_multipart([topic.replace(b"out", b"echo"), body])


async def coap():
    from aiocoap import GET, PUT, Context, Message

    context = await Context.create_client_context()

    def request(code, topic, **fields):
        return context.request(Message(code=code, uri=f"coap://127.0.0.1:{port}/{topic}", **fields))

    await request(PUT, "out/0").response
    observing = request(GET, "out/0", observe=0)
    await observing.response
    note("ready")
    async for update in observing.observation:
        note(len(update.payload))
        await request(PUT, "echo/0", payload=update.payload).response


async def xmpp():
    import slixmpp

    client = slixmpp.ClientXMPP(f"{login[0]}@localhost/peer", login[1])
    client.register_plugin("xep_0060")
    client["feature_mechanisms"].unencrypted_scram = True
    pubsub, service = client["xep_0060"], "pubsub.localhost"
    arrivals = asyncio.Queue()
    client.add_event_handler("pubsub_publish", arrivals.put_nowait)
    client.connect(("127.0.0.1", int(port)), force_starttls=False, disable_starttls=True)
    await client.wait_until("session_start")
    await pubsub.create_node(service, "out/0")
    await pubsub.subscribe(service, "out/0", bare=False)
    note("ready")
    while True:
        payload = (await arrivals.get())["pubsub_event"]["items"]["item"]["payload"]
        note(len(base64.b64decode(payload.text)))
        await pubsub.publish(service, "echo/0", payload=payload)


if coroutine := {"amqp": amqp, "coap": coap, "xmpp": xmpp, "zmq": zmq}[protocol]():
    asyncio.run(coroutine)
