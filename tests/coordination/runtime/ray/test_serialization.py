"""Values that pass between processes."""

import numpy as np
import pytest

from gridchorus.coordination.runtime.ray.serialization import deserialize, serialize


@pytest.mark.parametrize("size", [6, 600_000])
def test_arrays_come_back_equal_and_writable_though_ray_delivers_them_read_only(size):
    plain = np.arange(size, dtype=float)
    frozen = plain.copy()
    frozen.flags.writeable = False
    sent = [plain, frozen, plain.reshape(2, -1).T, plain[::2], plain.astype("M8[ns]"), plain > 2]
    serialized = serialize(sent)
    for part in [] if isinstance(serialized, bytes) else serialized[1:]:
        part.flags.writeable = False
    for before, after in zip(sent, deserialize(serialized), strict=True):
        np.testing.assert_array_equal(after, before, strict=True)
        assert after.flags.writeable and after.flags.aligned and not np.shares_memory(after, before)
