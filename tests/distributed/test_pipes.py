"""Named pipes between actors, without Ray."""

import sys
from pathlib import Path

import pytest

from plantest.distributed import pipes

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such pipes.")


def test_packets_larger_than_the_pipe_arrive_whole_and_in_order_and_no_file_stays():
    packets, paths = [b"first", bytes(range(256)) * 4096, b"last"], []
    received = pipes.reading_end(lambda path: paths.append(path) or pipes.write_to(path, packets))
    assert not Path(paths[0]).parent.exists()
    assert [next(received) for _ in packets] == packets
    with pytest.raises(EOFError):
        next(received)


def test_a_sender_that_cannot_see_the_pipe_declines(tmp_path):
    assert pipes.reading_end(lambda path: pipes.write_to(str(tmp_path / "pipe"), [b"lost"])) is None
