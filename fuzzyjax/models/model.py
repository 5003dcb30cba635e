"""The model: a map from one flat, named vector θ and the rows to each row's distribution."""

import dataclasses
import functools
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, Self

import numpy as np

from ..backend.arrays import Flag, Matrix, Scalar, Values, Vector, namespace, pytree, static
from ..backend.loops import for_each, with_entry, xp
from ..data.constructors import concatenate
from ..data.observations import FuzzyData
from ..data.rows import Covariate, Rows
from ..families import Family
from ..numerics.bounds import REAL, Bounds
from .table import Entry, offsets, table_for

DESIGN, OFFSET = "design:", "offset:"  # before a coefficient's place in θ, and before a parameter's name


@pytree
class DesignBasis:
    """The change of coordinates that makes the columns of a design orthonormal, whatever the covariates' units."""

    basis: Matrix  # from z to the entries of θ on their real lines
    inverse: Matrix
    middle: Vector  # the mean row of the design, with an entry for each of the model's `names`
    to_columns: Matrix | None = None  # where some are confined: to the coefficients of the rows' orthonormal columns

    def keeping(self, confined: Any) -> "DesignBasis":
        """Return the basis in which these entries of θ are coordinates themselves, and the others stay orthonormal."""
        library, size = namespace(self.inverse), len(confined)
        q, r = library.linalg.qr(self.inverse[:, np.argsort(confined, stable=True)])
        free = size - confined.sum()
        columns = [q[:, :free] * library.sign(r.diagonal()[:free]), q[:, free:] @ r[free:, free:]]
        change = library.concatenate(columns, axis=1)[:, np.argsort(np.argsort(confined, stable=True))]
        return DesignBasis(self.basis @ change, library.linalg.solve(change, self.inverse), self.middle, change)


@pytree
class Model:
    """A family, with some parameters fixed and the others given by θ.

    Each entry of θ has a range, and z is the image of θ on the real line, where the optimisers work. A parameter of
    the family is either an entry of θ under its own name, or a regression: entries named "parameter:column" multiply
    the columns of a design. On the real line it is called its linear predictor, η. The rows carry the design in
    orthonormal columns, whose coefficients are z. A known value of each row is an η whose coefficient is 1.

    Derivatives are taken for each row in the few η, and only then carried over to z, so a compiled program does not
    grow with the number of coefficients.
    """

    family: type[Family] = static()
    ranges: tuple[tuple[str, Bounds], ...] = static()
    fixed: dict[str, Any]
    table: tuple[Entry, ...] = static()  # the free and the fixed entries, in order
    design_basis: DesignBasis | None = None
    labelled_like: Family | None = None  # a mixture's components take the order of these, or else of their medians
    covariates: tuple[Covariate, ...] = static(default=())  # that the rows still carry, for a user's function
    keeps_rows: bool = static(default=False)  # whether the rows must stay as the user gave them: in order, unpadded

    @classmethod
    def of(cls, family: type[Family], fixed: Mapping[str, Any], coefficients: Collection[str] = ()) -> Self:
        """Return the model. `coefficients` names those of a regression, whose basis `design.with_design` adds."""
        table, fixed = table_for(family, coefficients), offsets(coefficients) | dict(fixed)
        ranges = tuple((entry.name, bounds) for entry, bounds in table.items() if entry.name not in fixed)
        return cls(family, ranges, fixed, tuple(table))

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the free and the fixed entries, in order."""
        return tuple(entry.name for entry in self.table)

    @property
    def free_entries(self) -> list[Entry]:
        """The entries of θ."""
        return [entry for entry in self.table if entry.name not in self.fixed]

    @property
    def coefficients(self) -> set[str]:
        """The names of the entries, free or fixed, that are coefficients of a regression."""
        return {entry.name for entry in self.table if entry.is_coefficient}

    @property
    def free(self) -> dict[str, Bounds]:
        """The names and ranges of the entries of θ."""
        return dict(self.ranges)

    def __len__(self) -> int:
        return len(self.ranges)

    @property
    def has_regression(self) -> bool:
        return any(entry.is_coefficient for entry in self.table)

    @property
    def has_free_threshold(self) -> bool:
        return any(entry.parameter in self.family._structure().thresholds for entry in self.free_entries)

    def within(self, narrower: Mapping[str, Bounds]) -> Self:
        """Return the same model with some entries confined to other ranges."""
        model = dataclasses.replace(self, ranges=tuple((name, narrower.get(name, b)) for name, b in self.ranges))
        if self.design_basis is None or model.ranges == self.ranges or not model.confined_coefficients.any():
            return model
        return dataclasses.replace(model, design_basis=self.design_basis.keeping(model.confined_coefficients))

    @property
    def confined_coefficients(self) -> Any:
        """Which entries of θ are coefficients with a range, whose coordinate is then their own image."""
        pairs = zip(self.free_entries, self.ranges, strict=True)
        return np.array([entry.is_coefficient and not bounds.is_real for entry, (_, bounds) in pairs], bool)

    def added_ends(self) -> list[Bounds]:
        """Return the ends that `within` has given each entry of θ. An end that is its own is infinite here."""
        own = self.family.parameters()
        return [
            Bounds(
                *(new if new != old else far for new, old, far in zip(bounds, own.get(name, REAL), REAL, strict=True))
            )
            for name, bounds in self.ranges
        ]

    def _linear(self, z: Any) -> Any:
        """Return z with each confined coefficient as its value, so that all of them enter linearly."""
        for i in np.flatnonzero(self.confined_coefficients):
            z = with_entry(xp.asarray(z), i, self.ranges[i][1].from_real(z[i]))
        return z

    def of_columns(self, z: Vector) -> Vector:
        """Return z with the coefficients of the rows' own columns, in which a likelihood is differentiated first."""
        change = self.design_basis and self.design_basis.to_columns
        return z if change is None else change @ self._linear(z)

    def _each(self, function: Callable[[Bounds, Values], Values], values: Any, of_coefficients: Any) -> Vector:
        """Return `function` of each parameter's range and value.

        The coefficients take theirs from `of_coefficients`.
        """
        if self.design_basis is None:
            return xp.stack([function(bounds, values[i]) for i, (_, bounds) in enumerate(self.ranges)])
        for i, (entry, (_, bounds)) in enumerate(zip(self.free_entries, self.ranges, strict=True)):
            if not (entry.is_coefficient and bounds.is_real):
                of_coefficients = with_entry(of_coefficients, i, function(bounds, values[i]))
        return of_coefficients

    def _mixed(self, matrix: Matrix, values: Any) -> Vector:
        """Return `matrix` times the coefficients among `values`. An infinite parameter must not reach them."""
        chosen = np.array([entry.is_coefficient for entry in self.free_entries])
        return xp.tensordot(matrix, xp.where(chosen, xp.asarray(values).T, 0).T, 1)

    def theta(self, z: Vector | Sequence[Scalar]) -> Vector:
        return self._each(
            Bounds.from_real, z, self.design_basis and self._mixed(self.design_basis.basis, self._linear(z))
        )

    def z(self, theta: Vector) -> Vector:
        return self._each(Bounds.to_real, theta, self.design_basis and self._mixed(self.design_basis.inverse, theta))

    def slope(self, theta: Vector) -> Vector:
        """Return the derivative of each entry in its own image on the real line."""
        return self._each(Bounds.slope, theta, self.design_basis and xp.ones_like(theta))

    def in_theta(self, theta: Vector, moves: Values) -> Values:
        """Return small moves in z, which are the columns of `moves`, as moves in θ."""
        moves = self.slope(theta)[:, None] * moves
        return moves if self.design_basis is None else self.design_basis.basis @ moves

    def gradient_in_theta(self, theta: Vector, gradient: Vector) -> Vector:
        gradient = gradient / self.slope(theta)
        return gradient if self.design_basis is None else gradient @ self.design_basis.inverse

    def log_jacobian(self, z: Vector | Sequence[Scalar]) -> Scalar:
        """Return log |dθ/dz|, up to a constant."""
        return functools.reduce(xp.add, [bounds.log_slope(z[i]) for i, (_, bounds) in enumerate(self.ranges)])

    def contains(self, theta: Vector) -> Flag:
        return self._each(Bounds.contains, theta, self.design_basis and xp.isfinite(theta)).all(0)

    def links(self) -> dict[str, Bounds]:
        """Return the parameters that are not fixed, each with the range whose map to the real line gives its η."""
        free = self.free
        return {name: free.get(name, b) for name, b in self.family.parameters().items() if name not in self.fixed}

    def of_one_row(self) -> "Model":
        """Return the model whose z is η, which is all that the family's formulas need."""
        if not self.has_regression:
            return self
        fixed = {name: value for name, value in self.fixed.items() if name in self.family.parameters()}
        return Model(self.family, tuple(self.links().items()), fixed, tuple(map(Entry, self.family.parameters())))

    def owners(self) -> list[int]:
        """Return, for each entry of θ, the η that it enters."""
        names = list(self.links())
        return [names.index(entry.parameter) for entry in self.free_entries]

    def predictors(self, z: Vector, rows: Rows) -> list[Values]:
        """Return each η: a scalar, or for a regression a value for each row."""
        z = self.of_columns(z)
        terms = [[rows.columns[OFFSET + name]] if OFFSET + name in rows.columns else [] for name in self.links()]
        for i, (owner, entry) in enumerate(zip(self.owners(), self.free_entries, strict=True)):
            terms[owner].append(z[i] * rows.columns[f"{DESIGN}{i}"] if entry.is_coefficient else z[i])
        return [functools.reduce(xp.add, parts) for parts in terms]

    def predictors_at(self, z: Vector | Sequence[Scalar], row: Vector | None = None) -> list[Scalar]:
        """Return each η at a row of the formulas' own columns, or else at the mean row. With no regression it is z."""
        if self.design_basis is None:
            return list(z)
        row, places = self.design_basis.middle if row is None else row, list(self.free)
        terms = xp.stack(list(self.parameters(self.theta(z)).values())) * row
        return [
            z[places.index(name)]
            if name in places
            else terms[np.flatnonzero([entry.parameter == name for entry in self.table])].sum()
            for name in self.links()
        ]

    def dist(self, eta: Vector | Sequence[Values]) -> Family:
        """Return the distribution at these linear predictors."""
        values = {name: bounds.from_real(eta[i]) for i, (name, bounds) in enumerate(self.links().items())}
        return self.family(**self.of_one_row().fixed, **values)

    def _design(self, rows: Rows) -> Values:
        """Return the design by entry of θ and row. A plain parameter has a column of ones."""
        return xp.stack([rows.column(f"{DESIGN}{i}") for i in range(len(self))])

    def chain_rule(self, tensor: Values, rows: Rows) -> Values:
        """Return each row's derivatives of any order in z, from those in η. The rows are on the last axis."""
        if not self.has_regression:
            return tensor
        design = self._design(rows)
        for axis in range(tensor.ndim - 1):
            moved = xp.moveaxis(tensor, axis, -2)[..., np.array(self.owners()), :] * design
            tensor = xp.moveaxis(moved, -2, axis)
        return tensor

    def joined(self, groups: Sequence[FuzzyData]) -> FuzzyData:
        """Return the rows of all groups, with the meanings of any covariates that they carry."""
        known = [FuzzyData(group.columns, group.parts, _covariates=self.covariates) for group in groups]
        return known[0] if len(known) == 1 else concatenate(known)

    def for_user(self, rows: FuzzyData) -> FuzzyData:
        """Return rows with their covariates, and without the design that was made of those."""
        columns = {name: values for name, values in rows.columns.items() if not name.startswith((DESIGN, OFFSET))}
        return FuzzyData(columns, rows.parts, _covariates=self.covariates)

    def summed_chain_rule(self, tensor: Values, rows: Rows) -> Values:
        """Return the sum of `chain_rule` over the rows, which for a Hessian is X' W X and needs no
        matrix for each row.
        """
        if tensor.ndim < 3:
            return self.chain_rule(tensor, rows).sum(-1)
        design, owners = self._design(rows), np.array(self.owners())
        if tensor.ndim > 3:
            pairs = xp.asarray(owners), design
            return for_each(lambda pair: self.summed_chain_rule(tensor[pair[0]] * pair[1], rows), pairs)
        blocks = (design[owners == j] @ (tensor[j, owners] * design).T for j in dict.fromkeys(self.owners()))
        return xp.concatenate(list(blocks))

    def parameters(self, theta: Vector | Sequence[Any]) -> dict[str, Any]:
        """Return θ and the fixed values by name, in order."""
        values = dict(zip(self.free, theta, strict=True)) | self.fixed
        return {name: values[name] for name in self.names}

    def full_covariance(self, covariance: Any) -> Any:
        """Return the covariance of `parameters`, with zeros for the fixed ones."""
        select = np.array([[name == free for free in self.free] for name in self.names], covariance.dtype)
        return select @ covariance @ select.T if self.fixed else covariance

    def leaves(self, z: Vector) -> list[tuple["Model", Vector]]:
        """Return each of the user's own families in the model as a model of its own, with its z at the mean row."""
        structure, found = self.family._structure(), []
        known = {*self.fixed, *structure.from_row}
        for (family, names), values in zip(
            structure.leaves, self.dist(self.predictors_at(z))._leaf_values(), strict=True
        ):
            if not family._structure().is_built_in:
                leaf = Model.of(family, {own: values[own] for own, name in names.items() if name in known})
                leaf = leaf if leaf.ranges else Model.of(family, {})
                found.append((leaf, leaf.z(xp.stack([xp.asarray(values[own]) for own in leaf.free]))))
        return found
