"""Long text tables are cut in blocks and read by their distinct cells. That must change nothing but time and memory."""

import csv
import gzip
import io
import random
import tracemalloc
import zipfile

import numpy as np
import pandas as pd
import pytest

import selformula as sf
from selformula import limits
from selformula.tables import blocks, files, labels, lines, numbers
from selformula.tables.sizes import Budget
from selformula.tables.stacks import read_stack
from selformula.tables.table import Table
from tests.tables.long_files import long_file


def outcome(read):
    try:
        return read()
    except sf.DataError as error:
        return str(error)


def both_ways(monkeypatch, read):
    """With blocks, in several pieces, and then with the careful reader alone."""
    monkeypatch.setattr(lines, "_PIECE", 3000)
    monkeypatch.setattr(blocks, "_PIECE", 3000)
    for fewest in (2, 10**9):
        monkeypatch.setattr(files, "FEWEST_IN_BLOCK", fewest)
        yield outcome(read)


def test_blocks_give_the_table_notes_and_errors_of_the_careful_reader(tmp_path, monkeypatch):
    path, n_read = tmp_path / "fish.csv", 0

    def table():
        own = Table(path, ["haul", "length"], **options)
        return {name: cells.tolist() for name, cells in own.cells.items()}, own.index.tolist(), own.notes

    def stack():
        layers, notes = read_stack(path, ["gear"], ["haul"], {})
        return [(own.frame.to_numpy().tolist(), list(own.frame.index)) for own in layers], notes

    for seed in range(28):
        content, options = long_file(seed)
        path.write_bytes(content)
        fast, careful = both_ways(monkeypatch, table if seed % 4 else stack)
        assert fast == careful, seed
        n_read += not isinstance(fast, str)
    assert n_read > 14


@pytest.mark.parametrize("separator", ",\t ")
def test_any_line_is_cut_as_the_csv_module_cuts_it(monkeypatch, separator):
    rng = random.Random(1)
    parts = ["a", "1", "é", " ", "\t", "\u2003", '"', '""', '"a"', "abcdefgh", *[separator] * 4]
    text = ["".join(rng.choices(parts, k=rng.randrange(7))) for _ in range(4000)]
    closed = [line for line in text if line.count('"') % 2 == 0]
    content = "\n".join(line for line in closed if separator == " " or not _runs_on(line, separator)).encode()

    def read():
        grid = files.read_text(content, "lines", [], None, separator, Budget("lines"))
        grid.loosen(lambda block: np.ones(len(block), dtype=bool))
        return grid.rows

    fast, careful = both_ways(monkeypatch, read)
    assert len(fast) > 1500 and fast == careful


def _runs_on(line, separator):
    return len(list(csv.reader([line + "\n", "next\n"], delimiter=separator, skipinitialspace=True))) == 1


def test_plain_numbers_and_bare_labels_are_read_as_any_others():
    rng = random.Random(2)
    for _ in range(1500):
        cells = np.array(["".join(rng.choices("0011234.,-e", k=rng.randint(1, 6))) for _ in range(2)], dtype=object)
        assert numbers.decimal_evidence(cells) == numbers.decimal_evidence([*cells, None])
        for mark in ".,":
            if (values := numbers.parse_plain_numbers(cells, mark)) is not None:
                assert values.tolist() == [numbers.parse_number(cell, mark) for cell in cells]
        words = {"".join(rng.choices("aA01-. ", k=rng.randint(1, 3))) for _ in range(3)}
        if labels.are_bare_labels(words):
            assert len(set(map(labels.match_key, words))) == len(words)
    assert numbers.decimal_evidence(["1,234", "-12,345e2", "7"]) == (set(), "-12,345e2")


def test_combinations_are_numbered_as_sorting_numbers_them():
    rng = np.random.default_rng(3)
    for _ in range(100):
        n = rng.integers(1, 40)
        kinds = [
            rng.integers(-3, 3, n),
            rng.integers(-(2**62), 2**62, 3)[rng.integers(3, size=n)],
            rng.integers(3 * n, size=n),
            rng.choice([-0.5, 0.0, -0.0, 2.5, np.inf, np.nan], n),
            rng.random(n) < 0.5,
            np.full(n, 7),
        ]
        columns = [kinds[i] for i in rng.integers(len(kinds), size=rng.choice([1, 2, 3, 40]))]
        ranks = np.column_stack([np.unique(column, return_inverse=True)[1] for column in columns])
        _, first, expected = np.unique(ranks, axis=0, return_index=True, return_inverse=True)
        assert labels.combine(*columns).tolist() == expected.ravel().tolist()
        assert labels.first_of_each(expected.ravel()).tolist() == first.tolist()


def simulated_fish(size):
    rng = np.random.default_rng(0)
    haul = np.sort(rng.integers(size // 250, size=size))
    columns = {"haul": haul, "length": rng.gamma(16, 20, size).round(), "gear": rng.choice(["a", "b"], size)}
    return pd.DataFrame(columns | {"station": np.char.add("station ", (haul % 30).astype(str)), "dn": "night"})


def peak_of(work):
    tracemalloc.start()
    try:
        return outcome(work), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_a_long_file_takes_under_ten_times_its_size(tmp_path):
    fish, path = simulated_fish(60_000), tmp_path / "fish.csv"
    fish.to_csv(path, sep=";", decimal=",", index=False)
    expected = sf.Catch.from_long(fish, gear="gear", haul="haul").to_frame()
    catch, peak = peak_of(lambda: sf.Catch.from_long(path, gear="gear", haul="haul"))
    assert peak < 10 * path.stat().st_size
    pd.testing.assert_frame_equal(catch.to_frame(), expected)


def zipped(n_members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for i in range(n_members):
            archive.writestr(f"{i}.csv", b"a,b\n" + b"1,2\n" * 5000)
    return buffer.getvalue()


TOO_MUCH = {
    "short rows": lambda: b"a,b\n" + b"1,2\n" * 50_000,
    "irregular rows": lambda: b"a,b\n" + b'1,5"\n' * 10_000,
    "one endless row": lambda: b"a," * 100_000,
    "empty lines": lambda: gzip.compress(b"\n" * 1_000_000),
    "distinct texts": lambda: b"a,b,c\n" + b"".join(b"%d,x%d,y%d\n" % (i, i, i) for i in range(9000)),
    "files that fit one by one": lambda: zipped(4),
}


@pytest.mark.parametrize("kind", TOO_MUCH)
def test_what_cannot_fit_is_refused_before_the_memory_is_spent(tmp_path, monkeypatch, kind):
    (path := tmp_path / "table").write_bytes(TOO_MUCH[kind]())
    monkeypatch.setattr(limits, "FILE_MEMORY", 5_000_000)
    message, peak = peak_of(lambda: sf.read_table(path))
    assert "limit of 0.005 GB of memory" in message and peak < 5_000_000


def test_workbooks_counts_and_tows_are_held_to_the_limit_too(tmp_path, monkeypatch):
    wide = pd.DataFrame(np.ones((200, 10), dtype=int), columns=list("abcdefghij")).assign(length=range(200))
    wide.to_csv(tmp_path / "wide.csv", index=False)
    monkeypatch.setattr(limits, "FILE_MEMORY", 450_000)
    assert len(sf.read_table(tmp_path / "wide.csv")) == 200
    with pytest.raises(sf.DataError, match="GB of memory"):
        sf.Catch.from_wide(tmp_path / "wide.csv", list("abcdefghij"))
    wide[:20].to_excel(tmp_path / "short.xlsx", index=False)
    wide.to_excel(tmp_path / "long.xlsx", index=False)
    monkeypatch.setattr(limits, "FILE_MEMORY", 300_000)
    assert len(sf.read_table(tmp_path / "short.xlsx")) == 20
    with pytest.raises(sf.DataError, match="GB of memory"):
        sf.read_table(tmp_path / "long.xlsx")
    unpaired = {"length": np.arange(100) + 20, "tow": np.arange(100), "gear": ["a", "b"] * 50}
    with pytest.raises(sf.DataError, match="100 rows of lengths, and up to 100 tows"):
        repr(sf.Catch.from_long(unpaired, gear="gear", tow="tow"))
