import gc

import pytest

from lumakit.batch import resources


def test_the_garbage_collector_works_again_after_an_import_that_fails():
    was_collecting = []
    with pytest.raises(ImportError), resources.importing_libraries():
        was_collecting.append(gc.isenabled())
        raise ImportError
    assert was_collecting == [False]
    assert gc.isenabled()
    assert gc.get_freeze_count() == 0
