"""The limits on memory follow what the process may use."""

import sys

import pytest

from selformula import limits
from selformula.limits import memory_scale


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has the limits of 4 GB whatever its memory")
@pytest.mark.parametrize(("machine", "own", "scale"), [(16, None, 4), (16, 8, 2), (16, 4, 1), (2, None, 1)])
def test_a_larger_machine_has_larger_limits(machine, own, scale, monkeypatch):
    import resource

    monkeypatch.setattr(limits, "_machine_memory", lambda: machine * 1.024e9)
    monkeypatch.setattr(resource, "getrlimit", lambda _: (own * 1.024e9 if own else resource.RLIM_INFINITY,) * 2)
    monkeypatch.setattr(limits, "memory_scale", memory_scale)
    assert (limits.file_memory(), limits.design_bytes()) == (3e9 * scale, 3.5e9 * scale)
