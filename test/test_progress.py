import fcntl
import pty
import struct
import subprocess
import sys
import termios

SCRIPT = """
import logging
from mocap_ros.progress import with_progress
logging.basicConfig(format="%(message)s")
with with_progress("abc", "spelling", 3) as letters:
    for letter in letters:
        logging.warning("at %s", letter)
"""


def test_a_pipe_gets_the_messages_and_no_bar():
    done = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True, check=True)
    assert done.stderr == "at a\nat b\nat c\n"


def test_a_terminal_gets_a_bar_that_messages_do_not_run_into():
    screen, terminal = pty.openpty()
    with open(screen, "rb", buffering=0) as reader, open(terminal, "wb") as writer:
        fcntl.ioctl(terminal, termios.TIOCSWINSZ, struct.pack("4H", 24, 80, 0, 0))
        subprocess.run([sys.executable, "-c", SCRIPT], stderr=writer, check=True)
        pieces = reader.read(4096).decode().replace("\n", "\r").split("\r")
    assert any(piece.startswith("spelling") and "/3" in piece for piece in pieces)
    assert [piece for piece in pieces if "at " in piece] == ["at a", "at b", "at c"]
