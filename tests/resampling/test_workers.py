"""Running replicates in parallel, and resuming them."""

import os
import signal
import subprocess
import sys
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import joblib
import pandas as pd
import pytest
import threadpoolctl

import selformula as sf
from tests import simulated
from tests.curves.test_curves import Weibull


def test_a_seed_gives_the_same_replicates_for_any_n_jobs(pairs_fit, capsys):
    serial, parallel = (pairs_fit.bootstrap(12, seed=3, n_jobs=n_jobs, progress=True).params for n_jobs in (1, 2))
    pd.testing.assert_frame_equal(serial, parallel, check_exact=True)
    assert "12/12" in capsys.readouterr().err
    assert not serial.equals(pairs_fit.bootstrap(12, seed=4).params)


@pytest.fixture(scope="module")
def shared_work(pairs_frame):
    """Each kind of work that has workers, with a statistic and a curve that plain pickle cannot send."""
    catch = sf.Catch.from_wide(pairs_frame, ["a", "b"], haul="haul")
    fit, local = sf.fit("rho ~ length", catch), type("Weibull", (Weibull,), {})
    species = {"cod": simulated.covered(1), "hake": simulated.covered(2)}

    def work(n_jobs):
        return [
            fit.bootstrap(12, seed=3, n_jobs=n_jobs, statistic=lambda refit: refit.params).statistic.summary_frame(),
            sf.compare(["r ~ logistic(length)", "r ~ weibull(length)"], species, curves=[local], n_jobs=n_jobs).table,
            fit.influence(n_jobs=n_jobs),
        ]

    expected = work(1)

    def check(n_jobs):
        for table, serial in zip(work(n_jobs), expected):
            pd.testing.assert_frame_equal(table, serial)

    return check


@pytest.mark.parametrize("backend", ["loky", "threading", "multiprocessing", "sequential"])
def test_every_backend_gives_the_same_results(shared_work, backend):
    with joblib.parallel_config(backend):
        shared_work(2)


def test_the_same_calls_run_on_a_dask_cluster(shared_work):
    distributed = pytest.importorskip("distributed", reason="the dask extra is not installed")
    options = {"n_workers": 1, "threads_per_worker": 2, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster), joblib.parallel_config("dask"):
        shared_work(-1)
        assert cluster.scheduler.n_tasks > 0


def test_a_statistic_that_cannot_be_sent_is_refused(smelt_fit):
    lock = threading.Lock()
    with pytest.raises(sf.FormulaError, match="n_jobs=1"):
        smelt_fit.bootstrap(4, n_jobs=2, statistic=lambda refit: refit.llf + lock.locked())


def test_threads_leave_blas_and_the_warning_filters_as_they_were(smelt_fit):
    def noisy(refit):
        warnings.filterwarnings("ignore", "left behind")
        return refit.llf

    with threadpoolctl.threadpool_limits(2, "blas"), warnings.catch_warnings():
        before = threadpoolctl.threadpool_info()
        with joblib.parallel_config("threading"):
            smelt_fit.bootstrap(40, seed=1, n_jobs=2)
            filters = list(warnings.filters)
            smelt_fit.bootstrap(8, seed=1, n_jobs=2, statistic=lambda own: own.llf if own is smelt_fit else noisy(own))
        assert warnings.filters == filters
        assert threadpoolctl.threadpool_info() == before
        with ThreadPoolExecutor(3) as pool:
            list(pool.map(lambda seed: smelt_fit.bootstrap(10, seed), range(6)))
        assert threadpoolctl.threadpool_info() == before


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
