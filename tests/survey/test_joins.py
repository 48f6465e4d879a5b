"""The join that matches a survey's tables, against that of pandas."""

import numpy as np
import pandas as pd
import pytest

from selformula.arrays import equal_pairs


@pytest.mark.parametrize("sizes", [(0, 0), (0, 5), (5, 0), (1, 1), (40, 7), (7, 40)])
def test_equal_pairs_are_those_of_a_merge(sizes):
    left, right = (np.random.default_rng(size).integers(-1, 9, size) for size in sizes)
    merged = pd.merge(*(pd.DataFrame({"key": own}).reset_index() for own in (left, right)), on="key")
    assert list(zip(*equal_pairs(left, right))) == sorted(zip(merged["index_x"], merged["index_y"]))
