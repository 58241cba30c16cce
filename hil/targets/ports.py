"""Serial ports for emulators. Each gives its name, and the board's input and output."""

import os
import select
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

Port = tuple[str, int, int]
_WATCH_S = 0.05
_USB_PATIENCE_S = 0.5


@contextmanager
def pty_port() -> Iterator[Port]:
    import tty  # Windows lacks it

    # We hold the named end open too, or the board would see a hang-up between two users.
    board_end, named_end = os.openpty()
    try:
        tty.setraw(named_end)
        yield os.ttyname(named_end), board_end, board_end
    finally:
        os.close(board_end)
        os.close(named_end)


@contextmanager
def unread_output_dropped(port: str, board_end: int) -> Iterator[None]:
    """A real board's USB gives up on a host that does not read, where a pty would wait for ever."""
    import termios

    is_over = threading.Event()

    def watch(named_end: int) -> None:
        while not is_over.wait(_WATCH_S):
            if not select.select([], [board_end], [], _USB_PATIENCE_S)[1]:
                termios.tcflush(named_end, termios.TCIFLUSH)

    named_end = os.open(port, os.O_RDWR | os.O_NOCTTY)
    watcher = threading.Thread(target=watch, args=(named_end,), daemon=True)
    watcher.start()
    try:
        yield
    finally:
        is_over.set()
        watcher.join()
        os.close(named_end)


@contextmanager
def socket_port() -> Iterator[Port]:
    """A loopback socket that takes one user at a time, for systems with no ptys."""
    board_input, to_board = os.pipe()
    from_board, board_output = os.pipe()
    users: list[socket.socket] = []

    def carry_input(server: socket.socket) -> None:
        with open(to_board, "wb", buffering=0) as board, suppress(OSError):  # noqa: PTH123
            while True:
                user, _ = server.accept()
                user.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                users[:] = [user]
                with user, suppress(ConnectionError):
                    while data := user.recv(4096):
                        board.write(data)

    def carry_output() -> None:
        with open(from_board, "rb", buffering=0) as board:  # noqa: PTH123
            while data := board.read(4096):
                for user in users:
                    with suppress(OSError):  # with nobody listening, output is lost
                        user.sendall(data)

    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=carry_input, args=(server,), daemon=True).start()
        threading.Thread(target=carry_output, daemon=True).start()
        try:
            yield f"socket://127.0.0.1:{server.getsockname()[1]}", board_input, board_output
        finally:
            with suppress(OSError):
                server.shutdown(socket.SHUT_RDWR)  # wakes the thread that waits for a user
            os.close(board_input)
            os.close(board_output)
