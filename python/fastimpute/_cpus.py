"""How many CPUs this process may use."""

import math
import os
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath


def default_threads() -> int:
    """Count the CPUs, capped by a container's quota and by ``OMP_NUM_THREADS``."""
    has_affinity = hasattr(os, "sched_getaffinity")
    n_cpus = len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count() or 1
    cap = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    caps = [int(cap) if cap.isdecimal() else 0, cpu_quota()]
    return min([n_cpus, *filter(None, caps)])


@cache
def cpu_quota(root: Path = Path("/")) -> int | None:
    """Give the tightest quota of this process's cgroup and its ancestors, in CPUs, rounded up."""
    try:
        lines = (root / "proc/self/cgroup").read_text(errors="replace").splitlines()
    except OSError:
        return None
    mount, quotas = root / "sys/fs/cgroup", []
    for _, controllers, group in (line.split(":", 2) for line in lines if line.count(":") >= 2):
        if not controllers:  # version 2
            folders, names = [mount], ["cpu.max"]
        elif "cpu" in controllers.split(","):
            folders = [mount / controllers, mount / "cpu"]
            names = ["cpu.cfs_quota_us", "cpu.cfs_period_us"]
        else:
            continue
        # A container may see its own group at the mount's top, whatever path it is told.
        path = PurePosixPath(group.lstrip("/"))
        for folder in (top / part for top in folders for part in (path, *path.parents)):
            with suppress(OSError, ValueError):  # no quota is "max" or −1
                texts = " ".join((folder / name).read_text() for name in names)
                microseconds, period = map(int, texts.split())
                if microseconds > 0 < period:
                    quotas.append(math.ceil(microseconds / period))
    return min(quotas, default=None)
