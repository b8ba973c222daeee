"""End the command on Ctrl-C even inside a long compiled call, such as a large factorization."""

import os
import signal
import socket
import threading

GRACE = 1.0  # seconds that Python gets to notice the signal, and so to clean up


def watch_for_interrupt() -> None:
    """Python runs its handlers between bytecodes only, but tells a wakeup socket of a signal at once."""
    if signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        return
    noticed, (reader, writer) = threading.Event(), socket.socketpair()

    def handler(*_: object) -> None:
        noticed.set()
        raise KeyboardInterrupt

    def watch() -> None:
        with reader, writer:
            while True:
                ours = reader.recv(1)[0] == signal.SIGINT and signal.getsignal(signal.SIGINT) is handler
                if ours and not noticed.wait(GRACE):
                    os.write(2, b"error: interrupted\n")
                    os._exit(130)

    writer.setblocking(False)
    signal.set_wakeup_fd(writer.fileno())
    signal.signal(signal.SIGINT, handler)
    threading.Thread(target=watch, daemon=True).start()
