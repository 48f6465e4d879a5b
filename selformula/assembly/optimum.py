"""From the engine's last run to an estimate: standard errors, effects, and what the user must be told."""

import numpy as np

from selformula.arrays import Array
from selformula.assembly.coordinates import Variance
from selformula.assembly.degrees_of_freedom import count_groups, error_of_variances, fewest_groups
from selformula.assembly.estimate import Effect, Estimate
from selformula.assembly.estimator import Estimator
from selformula.assembly.formula_notes import formula_notes
from selformula.assembly.identification import Identification
from selformula.assembly.runaway import bounds_advice
from selformula.curves.parameters import Proportion
from selformula.errors import DataError, listing
from selformula.experiments.experiment import SEPARATION
from selformula.experiments.tags import lone_tag_notes
from selformula.experiments.ties import tie_notes
from selformula.formula.matrices import drawn_together
from selformula.formula.terms import Smooth
from selformula.laplace.descent import Run, free_parameters
from selformula.laplace.posterior import Posterior, posterior
from selformula.notes import Kind, Note
from selformula.sparse_columns import sums_of_squares
from selformula.version import __version__

# Beyond this logit a proportion is at 0 or 1.
PROPORTION_EDGE = 9.0
# An SD may be taken as zero below this, in the engine's units.
VANISHING_SD = 2e-3
_STRONG_CORRELATION = 0.9
RESTRAINED = Note(
    Kind.CAVEAT,
    "The smooth of phi is held to a straight line: with more freedom the Laplace approximation breaks down, and its "
    "likelihood is false.",
)


def standard_errors(loadings: Array, n_flat: int, extra_variance: Array | float = 0.0) -> Array:
    """NaN where a quantity moves along a direction that the data leaves flat."""
    split = loadings.shape[-1] - n_flat
    variance = sums_of_squares(loadings[..., :split]) + extra_variance
    undetermined = sums_of_squares(loadings[..., split:]) > 1e-4 * variance + 1e-16
    return np.where(undetermined, np.nan, np.sqrt(variance))


def estimate_at(estimator: Estimator, run: Run) -> Estimate:
    return _Optimum(estimator, run).estimate


class _Optimum:
    def __init__(self, estimator: Estimator, run: Run) -> None:
        self.estimator, self.run, self.x = estimator, run, run.point.x
        self.coordinates, self.structure = estimator.coordinates, estimator.structure
        self.labels = labels = self.coordinates.labels
        self.means = estimator.means(self.x, run.point.mode.effects(self.coordinates.n_fixed))
        self.jacobian = self.coordinates.jacobian(self.x)
        self.marks: dict[str, str] = {}
        self.notes: list[Note] = []
        if labels and self.structure.experiment.is_separated(run.point.mode.rows.value, wholly=True):
            raise DataError(f"the data shows {SEPARATION}{bounds_advice(estimator)}")
        if run.failure:
            self._note(
                Kind.NOT_CONVERGED,
                f"The fit did not converge: {run.failure}. Do not use its numbers; "
                f"try a simpler model or start_params.{bounds_advice(estimator, run)}",
            )
        if run.restrained:
            self.notes.append(RESTRAINED)
        free = self._mark_bounds() & self._mark_proportions()
        identification = Identification(estimator)
        self._mark_redundant(identification.undetermined(free))
        for variance in self.coordinates.variances.values():
            self._mark_variance(variance)
        self._note_dispersion()
        self._note_design()
        spread = posterior(estimator.problem, run.point, run.information, free, identification.ridges(self.x, free))
        covariance = self._covariance(spread)
        edf = self._edf(spread)
        n_fixed = int((self.coordinates.lower < self.coordinates.upper)[: self.coordinates.n_fixed].sum())
        counts = count_groups(self.coordinates)
        n_groups, group_df = fewest_groups(counts)
        self.estimate = Estimate(
            labels,
            self.coordinates.to_user(self.x),
            covariance,
            self.marks,
            -run.point.value,
            identification.k_params,
            not run.failure,
            self.notes,
            self._effects(spread),
            spread.n_flat,
            edf,
            float(n_fixed + spread.border_edf.sum() + spread.block_edf.sum()),
            n_groups,
            group_df,
            variance_error=error_of_variances(estimator, run, free, spread, self.jacobian, counts),
            version=__version__,
        )

    def _note(self, kind: Kind, text: str) -> None:
        self.notes.append(Note(kind, text))

    def _mark(self, labels: list[str], mark: str) -> None:
        self.marks.update(dict.fromkeys(labels, mark))

    def _mark_bounds(self) -> Array:
        coordinates = self.coordinates
        free = free_parameters(self.estimator.objective, self.run.point)
        moves = np.abs(self.jacobian) > 0
        stuck = ~(moves & free).any(axis=1) & moves.any(axis=1)
        held = stuck & ~(moves & (coordinates.lower < coordinates.upper)).any(axis=1)
        held |= (coordinates.lower == 0) & (coordinates.upper == 0) & ~moves.any(axis=1)
        for chosen, mark, note in (
            (held, "held", "Held fixed, and not counted in k_params: {}."),
            (
                stuck & ~held,
                "on a bound",
                "On a bound, with no standard error: {}. The others' assume it is known.",
            ),
        ):
            if names := [self.labels[i] for i in np.flatnonzero(chosen)]:
                self._mark(names, mark)
                self._note(Kind.BOUNDARY, note.format(listing(names)))
        for fixed in coordinates.fixed:
            if (~free & (coordinates.lower < coordinates.upper))[fixed.places].sum() > (stuck & ~held)[
                fixed.places
            ].sum():
                self._note(
                    Kind.BOUNDARY,
                    f"{fixed.matrix.part.name} is on a bound at some levels, which its standard errors take as known.",
                )
        return free

    def _mark_proportions(self) -> Array:
        free = np.ones(len(self.x), dtype=bool)
        for fixed in self.coordinates.fixed:
            part = fixed.matrix.part
            if isinstance(part.parameter, Proportion) and not self.marks.keys() & set(fixed.labels):
                logits = fixed.matrix.values(self.means)
                if (np.abs(logits) > PROPORTION_EDGE).all():
                    free[fixed.places] = False
                    self._mark(fixed.labels, "boundary")
                    self._note(
                        Kind.BOUNDARY,
                        f"{part.name} is at its boundary of {int(logits[0] > 0)}, where the curve takes a simpler "
                        "form. The other standard errors take that as known.",
                    )
        return free

    def _mark_redundant(self, labels: list[str]) -> None:
        self._mark(labels, "not determined")
        if labels:
            self._note(
                Kind.NOT_IDENTIFIED,
                f"Not identified: no catch of this design can determine {listing(labels)}, as other values give the "
                "same variation within and between groups. These have no standard error, and their values are "
                "arbitrary; k_params counts only what is determined. Leave out a term that repeats another, or write "
                "(0 + f||g) where no group has two levels of f.",
            )

    def _mark_variance(self, variance: Variance) -> None:
        diagonal = variance.places.diagonal()
        size = np.abs(self.x[diagonal])
        vanishes = (size < 0.05) & (size**2 * np.abs(self.run.information[diagonal, diagonal]) < 1e-3)
        labels = variance.labels
        if not vanishes.any() or self.marks.keys() >= set(labels):
            return
        reach = np.linalg.norm(variance.transform @ variance.factor(self.x), axis=1)
        zero = (reach < VANISHING_SD * np.linalg.norm(variance.transform, axis=1)) | vanishes.all()
        at_zero = [label for label, is_zero in zip(labels, zero) if is_zero and label not in self.marks]
        correlations = [label for label in labels[len(diagonal) :] if label not in self.marks]
        if not (at_zero or correlations):
            return
        self._mark([*at_zero, *correlations], "boundary")
        if at_zero:
            plain = self._without_penalised(variance) if variance.is_smooth else "the term adds no variation"
            self._note(
                Kind.BOUNDARY,
                f"{' and '.join(at_zero)} {'are' if at_zero[1:] else 'is'} at the boundary of zero: {plain}.",
            )
        elif len(diagonal) == 2:
            self._note(Kind.BOUNDARY, f"{labels[2]} is at its boundary of {np.sign(variance.to_user(self.x)[2]):+.0f}.")
        else:
            self._note(
                Kind.BOUNDARY, f"The covariance of {listing(labels[: len(diagonal)])} is singular, a boundary fit."
            )

    def _without_penalised(self, variance: Variance) -> str:
        block = next(own.block for own in self.coordinates.random if own.variances[0] is variance)
        if block.name != block.smooth:
            return "the surface does without that part"
        is_cyclic = any(isinstance(node, Smooth) and node.margins[0].period for node in block.terms[0])
        return "the smooth is flat" if is_cyclic else "the smooth is a straight line"

    def _note_dispersion(self) -> None:
        for part in self.structure.plan.parts_named("phi"):
            matrix = self.structure.matrices[part]
            log_phi, total = matrix.values(self.means), np.add(*self.structure.experiment.counts.T)
            if ((total - 1) * np.exp(-np.maximum(log_phi, 0)) < 1e-3).all():
                self._mark(
                    [label for label in self.labels if "log(phi)" in label.split(":")[0] and label not in self.marks],
                    "boundary",
                )
                self._note(Kind.BOUNDARY, "phi is at its boundary of infinity: the fit is in effect binomial.")
            elif (log_phi > 12).any():
                self._note(
                    Kind.BOUNDARY,
                    f"phi is so large in {(log_phi > 12).mean():.0%} of the rows that they are in effect binomial.",
                )

    def _note_design(self) -> None:
        if self.coordinates.dropped:
            self._note(Kind.METHOD, f"Aliased, and so dropped: {listing(self.coordinates.dropped)}.")
        self.notes += formula_notes(self.structure, bool(self.coordinates.dropped))
        self.notes += self.structure.experiment.fit_notes()
        self.notes += [*tie_notes(self.structure.plan), *lone_tag_notes(self.structure.plan)]

    def _covariance(self, spread: Posterior) -> Array:
        loadings = self.jacobian @ spread.outer
        errors = standard_errors(loadings, spread.n_flat)
        flat = [label for label, error in zip(self.labels, errors) if np.isnan(error) and label not in self.marks]
        self._mark(flat, "not determined")
        if flat:
            self._note(
                Kind.NOT_IDENTIFIED,
                f"Not identified: the data does not determine {listing(flat)}, as the likelihood is flat there "
                f"or rises without end{self._cause(flat)}. These have no standard error, and their "
                "values are arbitrary." + ("" if self.run.failure else bounds_advice(self.estimator, self.run)),
            )
        elif not self.run.failure and (advice := bounds_advice(self.estimator, self.run)):
            self._note(Kind.UNRELIABLE, f"The curve runs off to a limit, where the likelihood is nearly flat.{advice}")
        known = np.array([label not in self.marks for label in self.labels], dtype=bool)
        loadings = loadings[:, : loadings.shape[1] - spread.n_flat]
        covariance = np.where(np.outer(known, known), loadings @ loadings.T, np.nan)
        with np.errstate(invalid="ignore", divide="ignore"):
            correlation = np.nan_to_num(np.triu(covariance / np.outer(errors, errors), 1))
        strong = sorted(np.argwhere(np.abs(correlation) > _STRONG_CORRELATION), key=lambda at: -abs(correlation[*at]))
        if strong:
            pairs = [f"{self.labels[i]} and {self.labels[j]} ({correlation[i, j]:+.2f})" for i, j in strong[:3]]
            more = f"; and {len(strong) - 3} more pairs" if len(strong) > 3 else ""
            self._note(
                Kind.CORRELATED, f"Estimates correlated above 0.9, to be read together: {'; '.join(pairs)}{more}."
            )
        return covariance

    def _cause(self, flat: list[str]) -> str:
        of_intensity = [label.startswith(("log(p)", "log(p[")) for label in flat]
        if any(of_intensity) and not all(of_intensity):
            return " (the curve's scale is confounded with p)"
        separated = self.structure.experiment.is_separated(self.run.point.mode.rows.value, wholly=False)
        if separated and not all("phi" in label for label in flat):
            return " (separation: some lengths or levels were caught by one gear only)"
        return ""

    def _effects(self, spread: Posterior) -> dict[str, Effect]:
        effects = {}
        for fixed in self.coordinates.fixed:
            key = fixed.matrix.key(fixed.matrix.blocks[0])
            effects[key] = Effect(self.means[key], (fixed.transform @ spread.outer[fixed.places])[None], None, None)
        for position in self.estimator.positions:
            random = position.random
            key = random.matrix.key(random.block)
            local = random.transform @ spread.local[:, position.index] if position.in_block else None
            loadings = position.read(spread.grouped, spread.shared)
            effects[key] = Effect(self.means[key], loadings, local, random.root(self.x))
        return effects

    def _edf(self, spread: Posterior) -> dict[str, float]:
        """A population smooth counts its straight line too, so 1 means that it has collapsed to one."""
        edf: dict[str, float] = {}
        # Terms with one tag have one entry, since their shares of it would depend on their order.
        for joined in drawn_together(self.estimator.positions, lambda position: position.random.block):
            block, by_effect = joined[0].random.block, spread.block_edf if joined[0].in_block else spread.border_edf
            own = sum(by_effect[position.index].sum() for position in joined)
            members = (position.random for position in joined)
            key = " & ".join(f"{each.matrix.part.prefix}:{each.block.smooth or each.block.name}" for each in members)
            edf[key] = edf.get(key, block.n_unpenalised) + float(own)
        return edf
