import itertools

import numpy as np

from selformula.formula import coding


def test_the_short_rule_for_whole_hierarchies_agrees_with_formulaic(monkeypatch):
    general, asked = coding.coded_by_formulaic, []
    monkeypatch.setattr(coding, "coded_by_formulaic", lambda *given: asked.append(given))
    rng, n_short = np.random.default_rng(0), 0
    products = [term for size in (1, 2, 3) for term in itertools.combinations(range(3), size)]
    for _ in range(120):
        terms = tuple(tuple(rng.permutation(term).tolist()) for term in products if rng.random() < 0.7)
        given = bool(rng.random() < 0.8), terms, frozenset(v for v in range(3) if rng.random() < 0.5)
        if terms and (short := coding.code_terms.__wrapped__(*given)) is not None:
            assert short == general(*given)
            n_short += 1
    assert n_short > 25
    assert len(asked) > 25
