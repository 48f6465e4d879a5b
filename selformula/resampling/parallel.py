"""Runs numbered tasks through joblib, with a progress bar."""

import math
import pickle
import sys
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from typing import Any, TypeVar

import numpy as np

from selformula.arguments import is_whole, whole_number
from selformula.assembly.estimator import one_blas_thread
from selformula.errors import FormulaError

Item = TypeVar("Item")
# Plain JSON data, so that a task's result can go into a checkpoint as it is.
Outcome = dict[str, Any]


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


def _run_batch(task: Callable[[int], Outcome], numbers: Iterable[int]) -> list[tuple[int, Outcome]]:
    with one_blas_thread():
        return [(number, task(number)) for number in numbers]


def _pack(item: object) -> bytes:
    """By cloudpickle where need be, which not every backend uses of itself."""
    import joblib

    return pickle.dumps(joblib.wrap_non_picklable_objects(item, keep_wrapper=False))


def _run_packed(packed: bytes, numbers: Iterable[int]) -> bytes:
    return _pack(_run_batch(pickle.loads(packed), numbers))


def _batches(
    task: Callable[[int], Outcome], numbers: list[int], n_jobs: int | None, together: int
) -> Generator[list[tuple[int, Outcome]], None, None]:
    import joblib

    workers = joblib.effective_n_jobs(n_jobs)
    if workers == 1 or not numbers:
        yield from ([(number, task(number))] for number in numbers)
        return
    # The task holds the data, so it is pickled once, and sent with batches that shrink to end the workers together.
    try:
        packed, calls = _pack(task), []
    except (pickle.PicklingError, TypeError) as error:
        raise FormulaError(
            f"each worker needs a copy of your statistic or curve, and it holds something that cannot be copied "
            f"({error}). Take that out of it, or pass n_jobs=1."
        ) from error
    least, start = min(6, math.ceil(len(numbers) / (4 * workers))), 0
    while start < len(numbers):
        size = min(50, max(least, (len(numbers) - start) // (2 * workers)))
        while (
            start + size < len(numbers) and numbers[start + size] // together == numbers[start + size - 1] // together
        ):
            size += 1
        calls.append(joblib.delayed(_run_packed)(packed, numbers[start : start + size]))
        start += size
    # Threads that each set warnings aside for a moment can leave them off for good, so the filters are put back.
    with warnings.catch_warnings(), closing(_as_finished(calls, n_jobs, workers)) as results:
        yield from map(pickle.loads, results)


def _as_finished(calls: list[Any], n_jobs: int | None, workers: int) -> Generator[bytes, None, None]:
    import joblib

    options = {"batch_size": 1, "max_nbytes": None}
    try:
        parallel = joblib.Parallel(n_jobs, return_as="generator_unordered", **options)
    except ValueError:
        parallel = None
    if parallel is not None:
        yield from parallel(calls)
        return
    # This backend, like multiprocessing, returns only whole lists. Short rounds keep the bar and the checkpoint going.
    with joblib.Parallel(n_jobs, **options) as parallel:
        for start in range(0, len(calls), 2 * workers):
            yield from parallel(calls[start : start + 2 * workers])


def run_tasks(
    task: Callable[[int], Outcome],
    n: int,
    n_jobs: int | None,
    progress: bool | None,
    what: str,
    done: Mapping[int, Outcome] | None = None,
    keep: Callable[[int, Outcome], None] | None = None,
    together: int = 1,
) -> list[Outcome]:
    """The tasks in `done` are not run again, and `keep` is given each of the others as it ends.

    Each run of `together` numbers, counted from zero, goes to one worker.
    """
    if n_jobs is not None and (not is_whole(n_jobs) or n_jobs == 0):
        raise FormulaError(f"n_jobs is a number of workers, or -1 for all cores, not {n_jobs!r}.")
    n_jobs = None if n_jobs is None else int(n_jobs)
    finished = dict(done or {})
    numbers = [number for number in range(n) if number not in finished]
    with (
        # For the whole run, so that workers that are threads find it done.
        one_blas_thread(),
        progress_bar(n, what, progress, n - len(numbers)) as bar,
        # Closing the generator is what makes joblib end its workers on Ctrl-C.
        closing(_batches(task, numbers, n_jobs, together)) as batches,
    ):
        for batch in batches:
            for number, outcome in batch:
                finished[number] = outcome
                if keep:
                    keep(number, outcome)
            bar.update(len(batch))
    return [finished[number] for number in range(n)]
