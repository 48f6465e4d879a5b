"""A text's lines, and which of them are so plain that they can be cut into cells all at once."""

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from selformula.arrays import Array

# The width of a line that only the careful reader can cut.
IRREGULAR = -1
# Bytes are looked at in pieces of about this size, so that the working arrays stay small.
_PIECE = 1 << 18
# The csv module refuses a cell of 131,072 characters.
_LONGEST_LINE = 100_000
_NEWLINE, _QUOTE, _SPACE, _TAB = b'\n" \t'
_OTHER_SPACE = re.compile(rb"\xc2[\x85\xa0]|\xe1\x9a\x80|\xe2\x80[\x80-\x8a\xa8\xa9\xaf]|\xe2\x81\x9f|\xe3\x80\x80")


class Lines(Sequence[str]):
    """Held as UTF-8, where each ends with a newline. A line becomes a string only when it is asked for."""

    def __init__(self, content: bytes) -> None:
        self.content = content
        self._bytes = np.frombuffer(content, dtype=np.uint8)
        pieces = range(0, len(content), _PIECE)
        ends = [np.flatnonzero(self._bytes[at : at + _PIECE] == _NEWLINE) + (at + 1) for at in pieces]
        # One more than there are lines.
        self.starts = np.concatenate([[0], *ends])

    def __len__(self) -> int:
        return len(self.starts) - 1

    def __getitem__(self, index: Any) -> Any:
        chosen = range(len(self.starts) - 1)[index]
        if isinstance(chosen, range):
            return [self[i] for i in chosen]
        return self.content[self.starts[chosen] : self.starts[chosen + 1] - 1].decode(errors="surrogatepass")

    def pieces(self, size: int) -> Iterator[tuple[int, int]]:
        """Runs of lines of about `size` bytes: the first of each, and the one after its last."""
        cuts = np.unique([*np.searchsorted(self.starts, range(0, len(self.content), size)), len(self)]).tolist()
        return pairwise(cuts)

    def joined(self, chosen: Array) -> bytes:
        """The lines with these rising numbers, counted from 0."""
        first, end = chosen[0], chosen[-1] + 1
        if end - first == len(chosen):
            return self.content[self.starts[first] : self.starts[end]]
        wanted = np.zeros(end - first, dtype=bool)
        wanted[chosen - first] = True
        by_byte = np.repeat(wanted, np.diff(self.starts[first : end + 1]))
        return self._bytes[self.starts[first] : self.starts[end]][by_byte].tobytes()

    def most_cells(self, chosen: Array, separator: str) -> int:
        """No fewer than the cells in these lines."""
        marks = [b" ", b"\t", b'"'] if separator == " " else [separator.encode(errors="surrogatepass")]
        breaks = np.flatnonzero(np.diff(chosen, prepend=-2, append=len(self) + 1) > 1)
        spans = zip(self.starts[chosen[breaks[:-1]]], self.starts[chosen[breaks[1:] - 1] + 1])
        return len(chosen) + sum(self.content.count(mark, start, end) for start, end in spans for mark in marks)

    def widths(self, separator: str) -> Array:
        """The number of cells in each line, if it begins a row: 0 if it is empty, or else `IRREGULAR`."""
        sizes = np.diff(self.starts)
        widths = np.where(sizes > 1, np.int32(IRREGULAR), np.int32(0))
        if not (separator.isascii() and (separator.isprintable() or separator == "\t")):
            return widths
        for first, end in self.pieces(_PIECE):
            end -= int(sizes[end - 1] > _LONGEST_LINE)
            if first < end:
                piece = self._bytes[self.starts[first] : self.starts[end]]
                widths[first:end] = _widths(piece, self.starts[first : end + 1] - self.starts[first], ord(separator))
        widths[sizes > _LONGEST_LINE] = IRREGULAR
        widths[sizes == 1] = 0
        return widths


def cell_bounds(piece: Array, separator: str) -> tuple[Array, Array]:
    """Where each cell of some plain lines begins, and the byte after its last. Quotation marks belong to it."""
    parts = _parting(piece, ord(separator))
    if (is_quote := piece == _QUOTE).any():
        parts &= ~np.logical_xor.accumulate(is_quote)
    if separator == " ":
        edges = np.flatnonzero(np.diff(parts, prepend=True))
        return edges[::2], edges[1::2]
    ends = np.flatnonzero(parts)
    starts = np.zeros_like(ends)
    np.add(ends[:-1], 1, out=starts[1:])
    return starts, ends


def _parting(piece: Array, separator: int) -> Array:
    """The bytes that end a cell, unless they are quoted."""
    parts = (piece == separator) | (piece == _NEWLINE)
    return parts | (piece == _TAB) if separator == _SPACE else parts


def _widths(piece: Array, starts: Array, separator: int) -> Array:
    is_spaced = separator == _SPACE
    parts = _parting(piece, separator)
    # Places that make their lines irregular.
    odd = [np.zeros(0, dtype=np.intp)]
    if is_spaced:
        odd.append(np.flatnonzero((piece < _SPACE) & ~parts))
        if piece.max() > 127:
            odd.append(np.array([found.start() for found in _OTHER_SPACE.finditer(piece.data)], dtype=np.intp))
    if (is_quote := piece == _QUOTE).any():
        quotes = np.flatnonzero(is_quote)
        left_open = starts[1:][np.diff(np.searchsorted(quotes, starts)) & 1 == 1] - 1
        is_quote[left_open] = True
        is_inside = np.logical_xor.accumulate(is_quote)
        opening, closing = quotes[is_inside[quotes]], quotes[~is_inside[quotes]]
        # Before the first byte comes the last, which is a newline.
        is_edge = parts if is_spaced else parts | is_quote
        opening = opening[~is_edge[opening - 1]]
        if not is_spaced:
            opening = opening[(piece[opening - 1] != _SPACE) | ~parts[opening - 2]]
        odd += [left_open, opening, closing[~is_edge[closing + 1]]]
        parts &= ~is_inside
    if is_spaced:
        parts &= ~np.concatenate([[True], parts[:-1]])
    # Each cell now has one mark, at its end.
    counter = np.uint8 if np.diff(starts).max() < 256 else np.int32
    widths = np.add.reduceat(parts.view(np.uint8), starts[:-1], dtype=counter).astype(np.int32)
    widths[np.searchsorted(starts, np.concatenate(odd), side="right") - 1] = IRREGULAR
    return widths
