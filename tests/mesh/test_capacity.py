"""The memory that a job or a container leaves to a run."""

import math
import resource

import pytest
from mpi4py.MPI import COMM_WORLD

from fracpar.mesh import capacity

UNLIMITED = "9223372036854771712"


@pytest.mark.parametrize(
    ("groups", "files", "limit"),
    [
        ("0::/job/task", {"job/task/memory.max": "max", "job/memory.max": "800\n"}, 800),
        ("0::/", {"memory.max": "500"}, 500),
        ("0::/job", {"job/memory.max": "max", "other/memory.max": "1"}, math.inf),
        (
            "5:cpu,cpuacct:/other\n4:memory:/job/a:b\n0::/",
            {
                "memory/memory.limit_in_bytes": UNLIMITED,
                "memory/job/a:b/memory.limit_in_bytes": "300",
                "memory/other/memory.limit_in_bytes": "1",
            },
            300,
        ),
        (None, {}, math.inf),
    ],
)
def test_the_limit_of_either_version_of_control_groups(tmp_path, groups, files, limit):
    texts = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (texts | ({"proc/self/cgroup": groups} if groups else {})).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert capacity.cgroup_limit(tmp_path) == limit


@pytest.mark.parallel([1, 2])
def test_ranks_share_the_least_limit(monkeypatch):
    assert 0 < capacity.permitted_memory(COMM_WORLD) <= capacity.total_memory(COMM_WORLD)
    monkeypatch.setattr(capacity, "cgroup_limit", lambda _: 2e6)
    assert capacity.permitted_memory(COMM_WORLD) == pytest.approx(2e6)
    monkeypatch.setattr(resource, "getrlimit", lambda _: (10**6, resource.RLIM_INFINITY))
    assert capacity.permitted_memory(COMM_WORLD) == pytest.approx(1e6)
