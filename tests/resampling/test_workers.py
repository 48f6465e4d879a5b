"""Running replicates in parallel, and resuming them."""

import os
import signal
import subprocess
import sys
import time

import joblib
import pandas as pd
import pytest

import selformula as sf
from tests import simulated


def test_a_seed_gives_the_same_replicates_for_any_n_jobs(pairs_fit, capsys):
    serial, parallel = (pairs_fit.bootstrap(12, seed=3, n_jobs=n_jobs, progress=True).params for n_jobs in (1, 2))
    pd.testing.assert_frame_equal(serial, parallel, check_exact=True)
    assert "12/12" in capsys.readouterr().err
    assert not serial.equals(pairs_fit.bootstrap(12, seed=4).params)


def test_the_same_call_runs_on_a_dask_cluster(pairs_fit):
    distributed = pytest.importorskip("distributed", reason="the dask extra is not installed")
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster), joblib.parallel_config("dask"):
        boot = pairs_fit.bootstrap(12, seed=3, n_jobs=-1)
        assert cluster.scheduler.n_tasks > 0
    pd.testing.assert_frame_equal(boot.params, pairs_fit.bootstrap(12, seed=3).params)


def test_a_run_resumes_from_its_checkpoint(smelt_fit, pairs_fit, tmp_path):
    path, calls = tmp_path / "run.jsonl", []

    def counted(fit):
        calls.append(fit)
        return fit.llf

    smelt_fit.bootstrap(6, seed=1, statistic=counted, checkpoint=path)
    path.write_bytes(path.read_bytes()[:-20])
    calls.clear()
    resumed = smelt_fit.bootstrap(10, statistic=counted, checkpoint=path)
    assert len(calls) == 1 + 5
    pd.testing.assert_frame_equal(resumed.params, smelt_fit.bootstrap(10, seed=1, statistic=counted).params)
    with pytest.raises(sf.DataError, match="another run"):
        pairs_fit.bootstrap(10, seed=1, checkpoint=path)


@pytest.mark.skipif(os.name != "posix", reason="it uses process groups")
def test_ctrl_c_leaves_no_workers(tmp_path):
    data, path = tmp_path / "pairs.csv", tmp_path / "run.jsonl"
    simulated.paired_frame(1).to_csv(data)
    flags = f"--counts a,b --haul haul --bootstrap 1000000 --jobs 2 --checkpoint {path}".split()
    command = [sys.executable, "-m", "selformula", "fit", data, "rho ~ 1|haul", *flags]
    options = {"start_new_session": True, "preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)}
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, **options) as process:
        try:
            while process.poll() is None and not (path.exists() and path.read_text().count("\n") > 5):
                time.sleep(0.1)
            process.send_signal(signal.SIGINT)
            # The pipe closes only when the workers, which hold it too, have gone.
            errors = process.communicate(timeout=60)[1]
        finally:
            process.kill()
    assert process.returncode == 130
    assert "Traceback" not in errors
