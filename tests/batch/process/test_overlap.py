import os
import sys

import pytest

from lumakit import system
from lumakit.batch.process import overlap

# The system goes no lower.
MAX_NICENESS = 19


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux gives each thread a priority of its own")
@pytest.mark.parametrize("gives_way", [False, True])
def test_a_thread_that_gives_way_leaves_the_callers_priority_alone(gives_way):
    own = os.nice(0)
    with overlap.read_ahead((os.nice(0) for _ in range(1)), gives_way) as items:
        found = list(items)
    with overlap.write_behind(gives_way) as in_background:
        in_background(lambda: found.append(os.nice(0)))
    assert found == [min(own + system.posix._LOW_PRIORITY_NICENESS, MAX_NICENESS) if gives_way else own] * 2
    assert os.nice(0) == own
