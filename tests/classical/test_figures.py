import numpy as np
import pytest

import selformula as sf
from selformula import classical


def marks(ax, gid):
    return [line.get_xdata()[0] for line in ax.lines if line.get_gid() == gid]


def sampled():
    sample = sf.datasets.load_catch_at_length()
    return classical.catch_curve(sample["lower"], sample["upper"], sample["catch"], 50, 0.3, use=(23, 43))


@pytest.mark.parametrize(
    "draw",
    [
        # The classes end below L75.
        lambda: classical.ogive([10, 11, 12, 13], [1, 2, 4, 6], [9, 8, 6, 4]).plot(minimum_size=20),
        lambda: classical.length_ogive(1, 1.5, 50, 0.3).plot(),
        lambda: classical.age_ogive(15, 18, 50, 0.3).plot(),
        lambda: sampled().plot_ogive(),
    ],
)
def test_guides_meet_the_curve_at_its_quartiles(draw):
    ax = draw()
    curve = next(line for line in ax.lines if line.get_gid() == "curve")
    assert np.interp(marks(ax, "guide"), *curve.get_data()) == pytest.approx([0.25, 0.5, 0.75], abs=1e-3)


def test_a_minimum_size_on_an_axis_of_ages():
    curve = sampled()
    ax = curve.plot(minimum_size=25)
    assert marks(ax, "minimum size") == pytest.approx([np.log(2) / 0.3])
    assert ax.texts[-1].get_text() == "minimum size 25"
    for size, message in ((60, "Linf"), (-1, "minimum_size")):
        with pytest.raises(ValueError, match=message):
            curve.plot(minimum_size=size)


def test_mortalities_are_steps_over_their_classes():
    F, Z, *_ = classical.mortality_at_length([14, 10, 12], lambda x: x / 20, F_max=2, M=0.3).plot().lines
    assert F.get_xdata().tolist() == [9, 11, 11, 13, 13, 15]
    assert F.get_ydata() == pytest.approx([1, 1, 1.2, 1.2, 1.4, 1.4])
    assert Z.get_ydata() == pytest.approx(F.get_ydata() + 0.3)


def test_the_nets_of_a_gang_or_their_composite():
    lengths, meshes = np.arange(10.0, 60), np.arange(5.0, 17)
    holt = classical.holt(lengths, 100 * np.exp(-((lengths[:, None] - 3.2 * meshes) ** 2) / 50), meshes)
    assert len({line.get_color() for line in holt.plot(which="nets").lines}) == 12
    (composite,) = holt.plot(which="composite").lines
    assert composite.get_ydata() == pytest.approx(holt(composite.get_xdata()))
