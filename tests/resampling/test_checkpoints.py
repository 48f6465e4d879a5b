"""A checkpoint gives the replicates that a fresh run would, or is refused."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import selformula as sf
from selformula.resampling.replicator import Replicator
from tests import simulated
from tests.curves.test_curves import Weibull

RELEASED = Path(__file__).parents[1] / "saved" / "format_1" / "checkpoints"
PAIRS = sf.datasets.load_twin_trawl(as_frame=True).assign(
    depth=lambda t: np.log(20.0 + pd.factorize(t["pair"])[0]), area=lambda t: pd.factorize(t["pair"])[0] % 4
)
SWAPPED = PAIRS.assign(dn=PAIRS["dn"].map({"day": "night", "night": "day"}))
REGROUPED = PAIRS.assign(area=pd.factorize(PAIRS["pair"])[0] // 2 % 4)
BAR = np.array([30, 35, 40, 47.5, 55])


def nets(mesh=BAR):
    table = sf.datasets.load_gillnets(as_frame=True)
    return sf.fit(
        "r ~ lognormal(length/mesh)", sf.Catch.from_wide(table, ["M60", "M70", "M80", "M95", "M110"], mesh=list(mesh))
    )


def trawl(table=PAIRS, formula="rho ~ dn", **options):
    return sf.fit(formula, sf.Catch.from_wide(table, ["chain", "rockhopper"], haul="pair"), **options)


def codend(curve=Weibull):
    return sf.fit("r ~ weibull(length)", simulated.covered(1), curves=[curve])


def with_shape_doubled():
    """The same name and the same likelihood, with another meaning of a parameter."""
    return type("Weibull", (Weibull,), {"log_retention": lambda c, x, L50, k: Weibull.log_retention(c, x, L50, 2 * k)})


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.jsonl"


@pytest.fixture
def computed(monkeypatch):
    numbers, original = [], Replicator.__call__
    monkeypatch.setattr(Replicator, "__call__", lambda self, number: numbers.append(number) or original(self, number))
    return numbers


@pytest.mark.parametrize(
    ("first", "second", "options", "cause"),
    [
        (nets, lambda: nets(2 * BAR), {}, "meshes"),
        (trawl, lambda: trawl(SWAPPED), {}, "covariates"),
        (
            lambda: trawl(formula="rho ~ depth"),
            lambda: trawl(PAIRS.assign(depth=PAIRS["depth"] + 1e-6), "rho ~ depth"),
            {},
            "covariates",
        ),
        (trawl, lambda: trawl(REGROUPED), {"strata": "area"}, "strata"),
        (trawl, lambda: trawl(REGROUPED), {"cluster": "area"}, "clusters"),
        (trawl, lambda: trawl(bounds={"rho:Intercept": (-9, 9)}), {}, "options"),
        (trawl, lambda: trawl(PAIRS.assign(chain=PAIRS["chain"] + (PAIRS.index == 9))), {}, "catches"),
        (codend, lambda: codend(with_shape_doubled()), {}, "curves"),
    ],
)
@pytest.mark.filterwarnings("ignore::selformula.EstimateWarning")
def test_another_run_is_refused_and_the_file_is_left_alone(first, second, options, cause, path):
    first().bootstrap(3, seed=1, checkpoint=path, **options)
    before = path.read_bytes()
    with pytest.raises(sf.DataError, match=f"another run.*{cause}"):
        second().bootstrap(4, checkpoint=path, **options)
    assert path.read_bytes() == before


def test_rounding_noise_and_unused_columns_do_not_matter(path, computed):
    trawl(formula="rho ~ depth + 1|pair").bootstrap(3, seed=1, checkpoint=path)
    noisy = REGROUPED.assign(depth=np.nextafter(PAIRS["depth"], np.inf))
    trawl(noisy, "rho ~ depth + 1|pair", search=False).bootstrap(4, checkpoint=path)
    assert computed == [0, 1, 2, 3]


def test_a_statistic_is_known_by_its_replicates(smelt_fit, path):
    def run(statistic):
        return smelt_fit.bootstrap(6, seed=1, checkpoint=path, statistic=statistic).statistic.replicates

    first = run(lambda refit: refit.llf)
    assert np.array_equal(run(lambda refit: 0 + refit.llf), first)
    for other in (lambda refit: max(refit.llf, smelt_fit.llf), lambda refit: {"llf": refit.llf}, lambda refit: 1, None):
        with pytest.raises(sf.DataError, match="statistic"):
            smelt_fit.bootstrap(6, seed=1, checkpoint=path, statistic=other)


def edited(line, **changes):
    content = json.loads(line)
    content["outcome"]["fits"][0] |= changes
    return json.dumps(content).encode()


@pytest.mark.parametrize(
    "spoil",
    [
        lambda line: line[:40],
        lambda line: b"\xff\x00" * 9,
        lambda line: b"[]",
        lambda line: edited(line, llf=-1.0),
        lambda line: line.replace(b'"number": 2', b'"number": 4'),
        lambda line: line[: line.index(b', "checksum"')] + b"}",
    ],
)
def test_a_bad_line_costs_only_its_replicate(spoil, smelt_fit, path, computed):
    whole = smelt_fit.bootstrap(6, seed=1, checkpoint=path).params
    lines = path.read_bytes().splitlines()
    path.write_bytes(b"\r\n".join([*lines[:3], spoil(lines[3]), *lines[4:], b"", b""]))
    with pytest.warns(sf.DataWarning, match=r"1 line \(4\)"):
        assert smelt_fit.bootstrap(6, checkpoint=path).params.equals(whole)
    assert smelt_fit.bootstrap(6, checkpoint=path).params.equals(whole)
    assert computed[6:] == [2]


def test_a_line_from_another_run_is_not_used(smelt_fit, path, tmp_path):
    smelt_fit.bootstrap(4, seed=2, checkpoint=tmp_path / "other")
    whole = smelt_fit.bootstrap(4, seed=1, checkpoint=path).params
    path.write_bytes(path.read_bytes() + (tmp_path / "other").read_bytes())
    assert smelt_fit.bootstrap(4, checkpoint=path).params.equals(whole)


def test_a_header_that_is_cut_edited_or_not_ours(smelt_fit, path, tmp_path):
    smelt_fit.bootstrap(3, seed=1, checkpoint=path)
    text = path.read_text()
    for content, message in [
        (text.replace('"seed": 1', '"seed": 2'), "line 1"),
        (text.replace('"version": 2', '"version": 3'), "this version"),
        ("length,count", "not a checkpoint"),
    ]:
        path.write_text(content)
        with pytest.raises(sf.DataError, match=message):
            smelt_fit.bootstrap(3, checkpoint=path)
        assert path.read_text() == content
    path.write_text(text[:90])
    smelt_fit.bootstrap(3, seed=1, checkpoint=path)
    assert path.read_text() == text
    with pytest.raises(sf.DataError, match="folder does not exist"):
        smelt_fit.bootstrap(3, checkpoint=tmp_path / "none" / "run.jsonl")


@pytest.mark.parametrize(
    ("name", "same", "other"), [("nets", nets, lambda: nets(2 * BAR)), ("trawl", trawl, lambda: trawl(SWAPPED))]
)
def test_the_first_releases_checkpoint_resumes_only_for_its_own_data(name, same, other, path, computed):
    """Release 0.1.0 wrote these, with 20 replicates from seed 1."""
    shutil.copy(RELEASED / f"{name}.jsonl", path)
    with pytest.raises(sf.DataError, match="another run"):
        other().bootstrap(22, checkpoint=path)
    computed.clear()
    resumed = same().bootstrap(22, checkpoint=path).params
    assert len(computed) <= 6 + 2
    assert resumed.to_numpy() == pytest.approx(same().bootstrap(22, seed=1).params.to_numpy(), rel=1e-4, abs=1e-6)


@pytest.mark.parametrize("changes", [{"params": [99.0, 0.0]}, {"params": [1.0]}, {"llf": None}, {"means": {}}])
def test_a_gross_edit_to_the_first_releases_checkpoint_is_put_right(changes, path):
    lines = (RELEASED / "trawl.jsonl").read_bytes().splitlines()
    path.write_bytes(b"\n".join([*lines[:3], edited(lines[3], **changes), *lines[4:], b""]))
    fit = trawl()
    with pytest.warns(sf.DataWarning, match=r"1 replicate \(2\)"):
        first = fit.bootstrap(20, checkpoint=path).params
    assert first.to_numpy() == pytest.approx(fit.bootstrap(20, seed=1).params.to_numpy(), rel=1e-4, abs=1e-6)
    assert fit.bootstrap(20, checkpoint=path).params.equals(first)


@pytest.mark.filterwarnings("ignore::selformula.SelformulaWarning")
def test_a_released_checkpoint_resumes_though_a_parameter_is_arbitrary(tmp_path):
    gears = "r[SLS, 20mm, STN] ~ explogistic(length); r[SKT] ~ logistic(length)"
    formula = f"{gears}; psi ~ lognormal(length); mu ~ date; sigma ~ season"
    fit = sf.fit(formula, sf.datasets.load_smelt_gears(), support=(1, 90))
    path = tmp_path / "flat_ridge.jsonl"
    path.write_bytes(kept := (RELEASED / path.name).read_bytes())
    assert len(fit.bootstrap(6, seed=3, checkpoint=path).params) == 6
    assert path.read_bytes().startswith(kept)
