import gc

import pytest

from lumakit import system
from lumakit.batch import cgroups, resources


def test_the_garbage_collector_works_again_after_an_import_that_fails():
    was_collecting = []
    with pytest.raises(ImportError), resources.importing_libraries():
        was_collecting.append(gc.isenabled())
        raise ImportError
    assert was_collecting == [False]
    assert gc.isenabled()
    assert gc.get_freeze_count() == 0


VERSION_1 = {
    "cpu/cpu.cfs_quota_us": "-1",
    "cpu/cpu.cfs_period_us": "100000",
    "cpu/{}/cpu.cfs_quota_us": "300000",
    "cpu/{}/cpu.cfs_period_us": "100000",
    "memory/memory.limit_in_bytes": "9223372036854771712",
    "memory/{}/memory.limit_in_bytes": "5000",
    "memory/{}/memory.stat": "cache 700\nrss 900\ntotal_cache 700\ntotal_rss 1000\ntotal_rss_huge 10",
}
VERSION_2 = {
    "cpu.max": "max 100000",
    "{}/cpu.max": "300000 100000",
    "memory.max": "max",
    "{}/memory.max": "5000",
    "{}/memory.stat": "anon 1000\nfile 700\nanon_thp 10",
}


@pytest.mark.parametrize("limited_group", [".", "jobs", "jobs/7"])
@pytest.mark.parametrize(
    ("memberships", "files"),
    [("5:cpuset:/other\n4:cpu,cpuacct:/jobs/7\n3:memory:/jobs/7", VERSION_1), ("0::/jobs/7", VERSION_2)],
    ids=["v1", "v2"],
)
def test_the_limits_of_the_own_group_and_of_those_around_it_count(memberships, files, limited_group, here, monkeypatch):
    for name, text in {"memberships": memberships, **files}.items():
        path = here / name.format(limited_group)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text + "\n")
    monkeypatch.setattr(cgroups, "MOUNT", here)
    monkeypatch.setattr(cgroups, "MEMBERSHIPS", here / "memberships")
    monkeypatch.setattr(system, "count_allowed_cores", lambda: 16)
    assert (resources.count_cores(), resources.free_memory()) == (3, 4000)


def test_the_count_of_gpus_respects_cuda_visible_devices(monkeypatch):
    monkeypatch.setattr(system, "count_nvidia_cards", lambda: 2)
    for visible, count in (("0,1", 2), ("1", 1), ("", 0), ("-1", 0)):
        monkeypatch.setenv("CUDA_VISIBLE_DEVICES", visible)
        assert resources.count_gpus() == count
