"""Just enough of a raw socket, HiSLIP and VXI-11 server to carry a simulator's lines on loopback."""

import contextlib
import socket
import socketserver
import struct
import threading

HISLIP_HEADER = struct.Struct("!2sBBIQ")
INITIALIZE, DATA_END, CLEAR_COMPLETE, MAXIMUM_SIZE, ASYNC_INITIALIZE, ASYNC_CLEAR = 0, 7, 8, 15, 17, 19
CREATE_LINK, WRITE, READ, CLEAR = 10, 11, 12, 15
REASON_COUNT, REASON_CHARACTER, REASON_END, TERM_CHAR_SET, IO_TIMEOUT = 1, 2, 4, 128, 15


def hislip(link, stream, execute, clear):
    def send(kind, parameter=0, payload=b""):
        link.sendall(HISLIP_HEADER.pack(b"HS", kind, 0, parameter, len(payload)) + payload)

    while header := stream.read(HISLIP_HEADER.size):
        _, kind, _, parameter, size = HISLIP_HEADER.unpack(header)
        payload = stream.read(size)
        if kind == DATA_END:
            if answer := execute(payload.decode()):
                send(DATA_END, parameter, answer)
        elif kind == INITIALIZE:  # it prefers overlapped mode, on which pyvisa-py prints a remark
            link.sendall(HISLIP_HEADER.pack(b"HS", kind + 1, 1, 0x0100_0001, 0))
        elif kind == ASYNC_CLEAR:
            clear()
            send(23)
        elif kind in (MAXIMUM_SIZE, ASYNC_INITIALIZE, CLEAR_COMPLETE):
            send(kind + 1, payload=payload)


def vxi11(link, stream, execute, clear):
    pending = b""
    while mark := stream.read(4):
        call = stream.read(int.from_bytes(mark) & 0x7FFF_FFFF)
        procedure, arguments = int.from_bytes(call[20:24]), call[40:]
        result = bytes(4)
        if procedure == CREATE_LINK:
            result = struct.pack("!4I", 0, 1, 0, 1 << 16)
        elif procedure == WRITE:
            size = int.from_bytes(arguments[16:20])
            pending, result = execute(arguments[20 : 20 + size].decode()), struct.pack("!2I", 0, size)
        elif procedure == READ:
            _, size, _, _, flags, _ = struct.unpack("!6I", arguments)
            data, reason = pending[:size], REASON_COUNT
            if flags & TERM_CHAR_SET and b"\n" in data:
                data, reason = data[: data.index(b"\n") + 1], REASON_CHARACTER
            pending = pending[len(data) :]
            result = struct.pack("!3I", 0 if data else IO_TIMEOUT, reason if pending else REASON_END, len(data))
            result += data + bytes(-len(data) % 4)
        elif procedure == CLEAR:
            clear()
        reply = call[:4] + struct.pack("!5I", 1, 0, 0, 0, 0) + result
        link.sendall((0x8000_0000 | len(reply)).to_bytes(4) + reply)


@contextlib.contextmanager
def listening(converse, *arguments):
    class Handler(socketserver.StreamRequestHandler):
        disable_nagle_algorithm = True

        def handle(self):
            with contextlib.suppress(OSError):
                converse(self.connection, self.rfile, *arguments)
                self.connection.shutdown(socket.SHUT_RDWR)

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler) as server:
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server.server_address[1]
        finally:
            server.shutdown()
