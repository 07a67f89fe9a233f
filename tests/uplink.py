"""A slow uplink on loopback, to put between the daemon and its broker."""

import contextlib
import socket
import threading
import time

_CHUNK_BYTES = 1400


class SlowUplink:
    """A TCP proxy whose connections share `bytes_per_s` toward the broker, packet by packet. The way back is fast."""

    def __init__(self, broker_port, bytes_per_s):
        self.bytes_per_s = bytes_per_s
        self.carried_bytes = 0
        self.admits_connections = True
        self._broker_port = broker_port
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.url = f"mqtt://127.0.0.1:{self._listener.getsockname()[1]}"
        self._sockets = [self._listener]
        self._lock = threading.Lock()
        self._free_s = 0.0

    def __enter__(self):
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *_):
        _shut(*self._sockets)
        for stream in self._sockets:
            stream.close()

    def break_connections(self):
        """As in a short outage: all connections end, and new ones work."""
        _shut(*self._sockets[1:])

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                near, _ = self._listener.accept()
                self._sockets.append(near)
                if not self.admits_connections:
                    _shut(near)
                    continue
                far = socket.create_connection(("127.0.0.1", self._broker_port))
                self._sockets.append(far)
                for source, sink in ((near, far), (far, near)):
                    sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    threading.Thread(target=self._copy, args=(source, sink, sink is far), daemon=True).start()

    def _copy(self, source, sink, is_slow):
        with contextlib.suppress(OSError):
            while chunk := source.recv(_CHUNK_BYTES):
                if is_slow:
                    self._wait_for_turn(len(chunk))
                sink.sendall(chunk)
        _shut(source, sink)

    def _wait_for_turn(self, size_bytes):
        with self._lock:
            self.carried_bytes += size_bytes
            now_s = time.monotonic()
            self._free_s = max(self._free_s, now_s) + size_bytes / self.bytes_per_s
            wait_s = self._free_s - now_s
        time.sleep(wait_s)


def _shut(*streams):
    for stream in streams:
        with contextlib.suppress(OSError):
            stream.shutdown(socket.SHUT_RDWR)
