"""The `workers` argument in other people's scripts and containers."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import fracspec as fs
from fracspec import _process
from fracspec._solvers.spectra.workers import as_workers

SCRIPT = """
import multiprocessing
import fracspec as fs

multiprocessing.set_start_method("{method}", force=True)
if {condition}:
    print(fs.resolvent_norm(fs.Derivative(), [0, 1], domain=(0, 1), conditions={{fs.At(0): 0}}, workers=2)[0])
"""


def run_script(folder, method, condition):
    script = folder / "script.py"
    script.write_text(SCRIPT.format(method=method, condition=condition))
    environment = {**os.environ, "PYTHONPATH": str(Path(fs.__file__).parents[1])}
    return subprocess.run(
        [sys.executable, script], env=environment, capture_output=True, text=True, timeout=120
    )


@pytest.mark.slow
@pytest.mark.parametrize("method", ["spawn", pytest.param("forkserver", marks=pytest.mark.slow)])
def test_a_script_without_a_main_guard_is_told_to_add_one(tmp_path, method):
    if method == "forkserver" and sys.platform == "win32":
        pytest.skip("Windows only spawns")
    run = run_script(tmp_path, method, "True")
    assert run.returncode != 0
    assert "`if __name__ == '__main__':`, or pass workers=1" in run.stderr


@pytest.mark.slow
def test_the_main_guard_is_a_remedy(tmp_path):
    run = run_script(tmp_path, "spawn", "__name__ == '__main__'")
    assert float(run.stdout) == pytest.approx(0.6366197723675814, rel=1e-12)  # 2 / π


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="this system has no affinity")
def test_every_core_means_those_of_the_affinity():
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(allowed)})
    try:
        assert as_workers(-1) == 1
    finally:
        os.sched_setaffinity(0, allowed)


def version_1(folder, quota):
    return {f"{folder}/cpu.cfs_quota_us": f"{quota}\n", f"{folder}/cpu.cfs_period_us": "100000\n"}


@pytest.mark.parametrize(
    ("groups", "files", "cores"),
    [
        (None, {}, 16),
        ("0::/", {}, 16),
        ("0::/", {"cpu.max": "max 100000\n"}, 16),
        ("0::/", {"cpu.max": "250000 100000\n"}, 3),
        ("0::/", {"cpu.max": "10000 100000\n"}, 1),
        ("0::/", {"cpu.max": "6400000 100000\n"}, 16),
        ("0::/pod/a:b", {"pod/cpu.max": "200000 100000", "cpu.max": "400000 100000"}, 2),
        ("0::/pod/job", {"pod/cpu.max": "max 100000", "pod/job/cpu.max": "200000 50000"}, 4),
        ("3:cpuset:/\n2:cpu,cpuacct:/docker/hidden\n0::/", version_1("cpu,cpuacct", 500000), 5),
        ("1:cpu:/job", version_1("cpu", -1) | version_1("cpu/job", 600000), 6),
        ("1:cpu:/", version_1("cpu", -1), 16),
    ],
)
def test_every_core_means_those_of_the_quota(tmp_path, monkeypatch, groups, files, cores):
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: range(16), raising=False)
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | {"proc/self/cgroup": groups} if groups else {}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(_process, "_ROOT", tmp_path)
    assert as_workers(-1) == cores
