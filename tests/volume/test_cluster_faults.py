"""A cluster that fails gives one sentence, and a volume that resumes."""

import time

import numpy as np
import pytest
from support import line_integrals

from napari_doublemodel.volume.plan import Plan


@pytest.mark.parametrize(
    ("fault", "words"), [("no workers", "has had no workers"), ("lost", "was lost"), ("deaths", "keep stopping")]
)
def test_a_failing_cluster(cli, tmp_path, monkeypatch, distributed, fault, words):
    np.save(tmp_path / "a.npy", np.stack([line_integrals(noise=0.02)] * 6, axis=1))
    command = (
        "volume",
        tmp_path / "a.npy",
        "--angles",
        "0:2",
        "--size",
        24,
        "--alpha",
        0.01,
        "--out",
        tmp_path / "a.zarr",
    )
    local = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        monkeypatch.context() as patch,
        distributed.LocalCluster(n_workers=int(fault != "no workers"), threads_per_worker=1, **local) as cluster,
    ):
        cluster.scheduler.allowed_failures = 0
        for worker in cluster.workers.values():
            # These workers share our process, so what would kill one is done from its own loop.
            ending = (
                cluster.scheduler.close
                if fault == "lost"
                else lambda w=worker: cluster.scheduler.remove_worker(w.address, stimulus_id="test")
            )
            patch.setattr(Plan, "rows", lambda plan, _, end=ending: end_and_wait(cluster, end, plan))
        status, printed = cli(*command, "--scheduler", cluster.scheduler_address, "--wait-for-workers", 1)
    (error,) = (line for line in printed.splitlines() if line.startswith("Error"))
    assert (status, words in error, "resume" in error) == (2, True, True)
    assert "has no workers. Waiting" in printed or fault != "no workers"
    assert cli(*command)[0] == 0


def end_and_wait(cluster, end, plan):
    cluster.loop.add_callback(end)
    for _ in range(200):
        plan.check()
        time.sleep(0.05)


@pytest.mark.parametrize("who", ["run_on_scheduler", "run"])
def test_a_cluster_that_lacks_the_package_is_named(cli, tmp_path, monkeypatch, distributed, who):
    ask = getattr(distributed.Client, who)
    monkeypatch.setattr(distributed.Client, who, lambda client, call, name: ask(client, call, f"no_{name}"))
    np.save(tmp_path / "a.npy", np.stack([line_integrals(noise=0.02)] * 6, axis=1))
    local = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster:
        flags = "--angles", "0:2", "--out", tmp_path / "a.zarr", "--scheduler", cluster.scheduler_address
        status, printed = cli("volume", tmp_path / "a.npy", *flags)
    assert (status, f"{'worker' if who == 'run' else 'scheduler'} lacks napari-doublemodel" in printed) == (2, True)
