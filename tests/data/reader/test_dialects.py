import random
from contextlib import suppress

import numpy as np
import pytest

from plantest.errors import InputError
from tests.data.reader.dialects import random_export


@pytest.mark.parametrize("seed", range(200))
def test_a_table_in_a_random_dialect_reads_back(read, seed):
    content, expected = random_export(seed)
    frame = read(content).frame
    assert (sorted(frame), list(frame.index)) == (sorted(expected), list(expected.index))
    np.testing.assert_array_equal(frame[expected.columns], expected)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(100))
def test_a_damaged_file_gives_a_sound_table_or_a_message(read, seed):
    pick = random.Random(seed)
    content = bytearray(random_export(seed)[0])
    for _ in range(pick.choice([1, 3, 20])):
        start = pick.randrange(len(content) + 1) // pick.choice([1, 1, 20])
        content[start : start + pick.choice([0, 1, 5, 60])] = pick.choices(
            b'09,.;:"\n\t -+eT/\0\xff(', k=pick.randrange(4)
        )
    with suppress(InputError):
        frame = read(bytes(content[: pick.choice([None, None, pick.randrange(200)])])).frame
        assert frame.index.is_monotonic_increasing and frame.index.is_unique and not frame.index.hasnans
        assert frame.columns.is_unique and not np.isinf(frame.to_numpy()).any()
