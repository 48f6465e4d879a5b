"""Many plain lines of one width, cut all at once, and held as a code for each cell."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from selformula.arrays import Array, ranges
from selformula.tables.lines import Lines, cell_bounds
from selformula.tables.sizes import Budget

_PIECE = 1 << 20
# A cell of up to this many bytes is told from others as a few whole numbers, with no string made of it.
_LONGEST_KEY = 64
_FIRST_BYTES = np.array([256**n - 1 for n in range(9)], dtype=np.uint64)
# An odd factor keeps keys distinct, and spreads those of like texts over pandas' hash table.
_SCRAMBLE = np.uint64(0x9E3779B97F4A7C15)


@dataclass(frozen=True)
class Block:
    """Rows of text cells, none of them all blank, in the order of the file."""

    numbers: Array
    # For each column: each row's place among the texts, and the distinct texts, which not all need be in use.
    codes: list[Array]
    texts: list[Array]

    def __len__(self) -> int:
        return len(self.numbers)

    @property
    def width(self) -> int:
        return len(self.codes)

    def take(self, index: Array | slice) -> Block:
        return Block(self.numbers[index], [codes[index] for codes in self.codes], self.texts)

    def between(self, above: int, below: float) -> Block:
        return self.take(slice(np.searchsorted(self.numbers, above, "right"), np.searchsorted(self.numbers, below)))

    def rows(self) -> list[tuple[int, list[Any]]]:
        columns = (texts[codes].tolist() for codes, texts in zip(self.codes, self.texts))
        return list(zip(self.numbers.tolist(), map(list, zip(*columns))))

    def holds(self, column: int, text: str) -> Array:
        found = np.flatnonzero(self.texts[column] == text)
        return self.codes[column] == int(found[0]) if len(found) else np.zeros(len(self), dtype=bool)

    def meets(self, column: int, test: Callable[[str], object]) -> Array:
        met = np.array([bool(test(text)) for text in self.texts[column]])
        return met[self.codes[column]] if met.any() else np.zeros(len(self), dtype=bool)

    def n_filled(self, columns: Iterable[int]) -> Array:
        filled = np.zeros(len(self), dtype=np.int16)
        for column in columns:
            filled += ~self.holds(column, "")
        return filled


def read_block(lines: Lines, chosen: Array, width: int, separator: str, budget: Budget) -> Block:
    """`chosen` are lines that `Lines.widths` found to have this width, counted from 0."""
    pieces: list[list[tuple[Array, Array]]] = [[] for _ in range(width)]
    for first, end in lines.pieces(max(_PIECE, 4000 * width)):
        own = chosen[np.searchsorted(chosen, first) : np.searchsorted(chosen, end)]
        if not len(own):
            continue
        content = lines.joined(own) + bytes(_LONGEST_KEY + 8)
        bounds = cell_bounds(np.frombuffer(content, np.uint8)[: -_LONGEST_KEY - 8], separator)
        starts, ends = (at.reshape(len(own), width) for at in bounds)
        for column, start, size in zip(pieces, starts.T.copy(), (ends - starts).T.copy()):
            codes = _codes(content, start, size)
            examples = np.empty(codes.max() + 1, dtype=np.intp)
            examples[codes] = np.arange(len(codes))
            budget.hold(texts=len(examples))
            column.append((narrow(codes, len(examples)), _texts(content, start[examples], size[examples], separator)))
    columns = [_stacked(column) for column in pieces]
    block = Block(chosen + 1, [codes for codes, _ in columns], [texts for _, texts in columns])
    is_filled = block.n_filled(range(width)) > 0
    return block if is_filled.all() else block.take(is_filled)


def _codes(content: bytes, starts: Array, sizes: Array) -> Array:
    """The same code for cells of the same bytes. No text holds a zero byte, so zeros can pad the short ones."""
    if (longest := sizes.max()) > _LONGEST_KEY:
        cells = [content[start:end] for start, end in zip(starts.tolist(), (starts + sizes).tolist())]
        return pd.factorize(np.array(cells, dtype=object))[0]
    # The eight bytes from each place on, as one number.
    words = np.ndarray(len(content) - 7, dtype="<u8", buffer=content, strides=1)
    codes = np.zeros(len(starts), dtype=np.int64)
    for offset in range(0, longest, 8):
        keys = words[offset:][starts]
        keys &= _FIRST_BYTES.take(sizes - offset if offset else sizes, mode="clip")
        own = _factorize(keys)
        codes = _factorize((codes * len(codes) + own).view(np.uint64)) if offset else own
    return codes


def _factorize(keys: Array) -> Array:
    is_new = begins_run(keys)
    if 4 * np.count_nonzero(is_new) > len(keys):
        return pd.factorize(keys * _SCRAMBLE, size_hint=1024)[0]
    runs = np.flatnonzero(is_new)
    return np.repeat(pd.factorize(keys[runs] * _SCRAMBLE)[0], np.diff(runs, append=len(keys)))


def begins_run(values: Array) -> Array:
    """Where a value differs from the one before. Most columns keep one value for many rows."""
    is_new = np.ones(len(values), dtype=bool)
    np.not_equal(values[1:], values[:-1], out=is_new[1:])
    return is_new


def _texts(content: bytes, starts: Array, sizes: Array, separator: str) -> Array:
    """The cells as the careful reader gives them."""
    listed = np.frombuffer(content, np.uint8)[ranges(starts, sizes + 1)]
    listed[np.cumsum(sizes + 1) - 1] = ord("\n")
    text = listed.tobytes().decode(errors="surrogatepass")
    cells = text.split("\n")[:-1]
    if '"' in text:
        cells = [cell.lstrip(" ")[1:-1].replace('""', '"') if cell.endswith('"') else cell for cell in cells]
    # Where spaces are the separator, quotation marks keep them.
    return np.array(cells if separator == " " else list(map(str.strip, cells)), dtype=object)


def narrow(codes: Array, n_values: int) -> Array:
    """Codes in the smallest type that holds them, and −1."""
    return codes.astype(np.min_scalar_type(-n_values - 1), copy=False)


def _stacked(pieces: Sequence[tuple[Array, Array]]) -> tuple[Array, Array]:
    """The codes and texts of one column, from those of its pieces."""
    places, texts = pd.factorize(np.concatenate([own for _, own in pieces]))
    by_piece = np.split(narrow(places, len(texts)), np.cumsum([len(own) for _, own in pieces]))
    return np.concatenate([own.take(codes) for own, (codes, _) in zip(by_piece, pieces)]), texts


def frame_of(rows: Sequence[tuple[int, list[Any]]], blocks: Sequence[Block], header: Sequence[str]) -> pd.DataFrame:
    """The first cells of all rows, indexed by their numbers. With blocks, the columns are categories of text."""
    numbers, cells = [number for number, _ in rows], [own[: len(header)] for _, own in rows]
    if not (blocks := [block for block in blocks if len(block)]):
        return pd.DataFrame(cells, columns=header, index=numbers, dtype=object)
    index = np.concatenate([np.array(numbers, dtype=np.int64), *(block.numbers for block in blocks)])
    order = np.argsort(index, kind="stable")
    columns = {}
    for j in range(len(header)):
        loose = np.array([own[j] for own in cells], dtype=object)
        levels = pd.Index(blocks[0].texts[j], dtype=object)
        if len(blocks) == 1 and ((places := levels.get_indexer(pd.Index(loose, dtype=object))) >= 0).all():
            codes = np.concatenate([narrow(places, len(levels)), blocks[0].codes[j]])
        else:
            codes, texts = _stacked([(np.arange(len(loose)), loose), *((b.codes[j], b.texts[j]) for b in blocks)])
            levels = pd.Index(texts, dtype=object)
        columns[j] = pd.Categorical.from_codes(codes[order], levels, validate=False)
    return pd.DataFrame(columns, index[order], copy=False).set_axis(header, axis=1)
