"""A CoAP server on aiocoap that keeps what is PUT, and lets it be observed. Usage: PORT.

It refuses everything under `locked`.
"""

# aiocoap has no type annotations.
# mypy: disable-error-code="import-untyped, misc"

import asyncio
import sys
from typing import Any

from aiocoap import error, resource
from aiocoap.message import Message
from aiocoap.numbers.codes import Code
from aiocoap.protocol import Context


class Value(resource.ObservableResource):
    content = b""

    async def render_get(self, _: Message) -> Message:
        return Message(payload=self.content)

    async def render_put(self, request: Message) -> Message:
        self.content = request.payload
        self.updated_state()
        return Message(code=Code.CHANGED)


class Store(resource.Resource):
    def __init__(self) -> None:
        super().__init__()
        self.values: dict[tuple[str, ...], Value] = {}

    async def render_to_pipe(self, pipe: Any) -> None:
        path = pipe.request.opt.uri_path
        if path[0] == "locked":
            raise error.Forbidden("ask the caretaker")
        if path not in self.values:
            if pipe.request.code != Code.PUT:
                raise error.NotFound()
            self.values[path] = Value()
        await self.values[path].render_to_pipe(pipe)


async def serve(port: int) -> None:
    # The second opens last, and shows a test that the server is up.
    transports = ["simplesocketserver", "tcpserver"]
    await Context.create_server_context(Store(), ("127.0.0.1", port), transports=transports)
    await asyncio.Event().wait()


asyncio.run(serve(int(sys.argv[1])))
