import socket

from stirwell.service.embedded_broker import embedded_broker


async def test_it_listens_on_loopback_and_says_so_when_its_port_is_taken(caplog):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        async with embedded_broker(taken.getsockname()[1]) as broker, broker.client():
            assert (broker.host, broker.port != taken.getsockname()[1]) == ("127.0.0.1", True)
            assert f"listens at {broker}" in caplog.text
