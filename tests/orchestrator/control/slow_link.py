"""A TCP relay on loopback that delays each direction by its own time, and can be cut."""

import asyncio
import contextlib
import threading
import time


class SlowLink:
    """Whoever dials `address` reaches `target`. While `cut` is set, nothing gets through."""

    def __init__(self, target, forward_ms=0, back_ms=0):
        self._target = target.removeprefix("tcp://").split(":")
        self._delays = (forward_ms, back_ms)
        self.cut = False
        self._ready = threading.Event()
        self._thread = threading.Thread(target=asyncio.run, args=(self._serve(),), daemon=True)

    def __enter__(self):
        self._thread.start()
        assert self._ready.wait(10)
        return self

    def __exit__(self, *_):
        self._loop.call_soon_threadsafe(self._closing.set)
        self._thread.join(10)

    async def _serve(self):
        self._loop, self._closing = asyncio.get_running_loop(), asyncio.Event()
        server = await asyncio.start_server(self._relay, "127.0.0.1", 0)
        self.address = f"tcp://127.0.0.1:{server.sockets[0].getsockname()[1]}"
        self._ready.set()
        await self._closing.wait()
        server.close()

    async def _relay(self, reader, writer):
        with contextlib.closing(writer), contextlib.suppress(OSError, asyncio.CancelledError):
            far_reader, far_writer = await asyncio.open_connection(*self._target)
            with contextlib.closing(far_writer):
                await asyncio.gather(
                    self._carry(reader, far_writer, self._delays[0]),
                    self._carry(far_reader, writer, self._delays[1]),
                )

    async def _carry(self, reader, writer, delay_ms):
        queue = asyncio.Queue()

        async def take():
            with contextlib.suppress(OSError):
                while data := await reader.read(65_536):
                    queue.put_nowait((time.monotonic() + delay_ms / 1000, data))
            queue.put_nowait(None)

        taking = asyncio.create_task(take())
        while item := await queue.get():
            await asyncio.sleep(item[0] - time.monotonic())
            while self.cut:
                await asyncio.sleep(0.02)
            writer.write(item[1])
        writer.close()
        await taking
