"""Runs numbered tasks through joblib, with a progress bar, and keeps the finished ones in a file."""

from selformula.arguments import is_whole, whole_number
import json
import math
import os
import pickle
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, nullcontext
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from selformula.assembly.estimator import one_blas_thread
from selformula.errors import DataError, FormulaError

Item = TypeVar("Item")
# Plain JSON data, so that a task's result can go into the file as it is.
Outcome = dict[str, Any]
_CHECKPOINT = "selformula checkpoint"
_CHECKPOINT_VERSION = 1


def resolve_seed(seed: int | None) -> int:
    if seed is None:
        return int(np.random.default_rng().integers(2**53))
    return whole_number("seed", seed, 0)


def stream(seed: int, *number: int) -> np.random.Generator:
    """Each task has its own random numbers, so the results do not depend on who runs it."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=number))


def progress_bar(total: int, what: str, show: bool | None, done: int = 0) -> Any:
    """By default the bar appears only in a terminal or a notebook, and once the work has taken a second."""
    from tqdm import tqdm

    in_notebook = "ipykernel" in sys.modules
    disable = (False if in_notebook else None) if show is None else not show
    return tqdm(total=total, initial=done, desc=what, disable=disable, delay=0 if show else 1, leave=bool(show))


def with_progress(items: Sequence[Item], what: str, show: bool | None) -> Iterator[Item]:
    with progress_bar(len(items), what, show) as bar:
        for item in items:
            yield item
            bar.update()


class Checkpoint:
    """A JSON line that says what is being run, then a line for each finished task."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        self.header: Outcome | None = None
        self.finished: dict[int, Outcome] = {}
        content = self.path.read_bytes() if self.path.is_file() else b""
        # An interrupted write leaves a last line without its end, which is done again.
        self.whole = content.rfind(b"\n") + 1
        if not content:
            return
        try:
            header, *lines = map(json.loads, content[: self.whole].splitlines())
            self.header = header["run"] if header["format"] == _CHECKPOINT else None
            newer = header["version"] > _CHECKPOINT_VERSION
            self.finished = {line["number"]: line["outcome"] for line in lines}
        except (ValueError, KeyError, TypeError, RecursionError):
            self.header = None
        if self.header is None or newer:
            raise DataError(f"{path} is not a checkpoint of this version of selformula. Give checkpoint= another file.")

    def open(self, run: Outcome) -> Any:
        if self.header not in (None, run):
            raise DataError(
                f"{self.path} is from another run: the model, data, seed or levels differ. "
                "Repeat that call to resume it, or give checkpoint= another file."
            )
        file = self.path.open("a", encoding="utf-8", newline="")
        file.truncate(self.whole)
        if self.header is None:
            print(
                json.dumps({"format": _CHECKPOINT, "version": _CHECKPOINT_VERSION, "run": run}),
                file=file,
                flush=True,
            )
        return file


def _run_batch(task: Callable[[int], Outcome], numbers: Iterable[int]) -> list[tuple[int, Outcome]]:
    with one_blas_thread():
        return [(number, task(number)) for number in numbers]


def _run_packed(packed: bytes, numbers: Iterable[int]) -> list[tuple[int, Outcome]]:
    return _run_batch(pickle.loads(packed), numbers)


def _batches(task: Callable[[int], Outcome], numbers: list[int], n_jobs: int | None) -> Any:
    import joblib

    workers = joblib.effective_n_jobs(n_jobs)
    if workers == 1:
        return (_run_batch(task, [number]) for number in numbers)
    # The task holds the data, so it is pickled once, and sent with batches that shrink to end the workers together.
    packed, calls = pickle.dumps(joblib.wrap_non_picklable_objects(task, keep_wrapper=False)), []
    least, start = min(6, math.ceil(len(numbers) / (4 * workers))), 0
    while start < len(numbers):
        size = min(50, max(least, (len(numbers) - start) // (2 * workers)))
        calls.append(joblib.delayed(_run_packed)(packed, numbers[start : start + size]))
        start += size
    return joblib.Parallel(n_jobs, return_as="generator_unordered", batch_size=1, max_nbytes=None)(calls)


def run_tasks(
    task: Callable[[int], Outcome],
    n: int,
    n_jobs: int | None,
    progress: bool | None,
    what: str,
    checkpoint: Checkpoint | None = None,
    run: Outcome | None = None,
) -> list[Outcome]:
    if n_jobs is not None and (not is_whole(n_jobs) or n_jobs == 0):
        raise FormulaError(f"n_jobs is a number of workers, or -1 for all cores, not {n_jobs!r}.")
    n_jobs = None if n_jobs is None else int(n_jobs)
    finished = dict(checkpoint.finished) if checkpoint else {}
    numbers = [number for number in range(n) if number not in finished]
    with (
        checkpoint.open(run or {}) if checkpoint else nullcontext() as file,
        progress_bar(n, what, progress, n - len(numbers)) as bar,
        # Closing the generator is what makes joblib end its workers on Ctrl-C.
        closing(_batches(task, numbers, n_jobs)) as batches,
    ):
        for batch in batches:
            for number, outcome in batch:
                finished[number] = outcome
                if file:
                    print(json.dumps({"number": number, "outcome": outcome}), file=file, flush=True)
            bar.update(len(batch))
    return [finished[number] for number in range(n)]
