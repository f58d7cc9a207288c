"""The lock on a results folder."""

import os
import stat

from plantest.data import locking


def test_other_users_can_open_the_lock_whatever_the_umask(tmp_path):
    usual = os.umask(0o077)
    try:
        with locking.locked(tmp_path):
            assert stat.S_IMODE((tmp_path / locking.NAME).stat().st_mode) == 0o666
    finally:
        os.umask(usual)
    assert not list(tmp_path.iterdir())
