"""One random problem, stated plainly and in a random other way. The intervals must overlap.

Usage: random_statements.py FIRST COUNT   checks so many, and prints what was varied and reached.
Under mpirun, the plain statement is solved on one rank, and the other on all.
"""

import os
import sys
import tempfile
import warnings
from collections import Counter
from itertools import permutations

import basix.ufl
import dolfinx
import numpy as np
import random_models as models
import ufl
from dolfinx import fem
from mpi4py import MPI
from random_elements import as_function
from random_models import CORE, HIGH, LOW, Linear
from support import checked, lattice, write_msh

import lagmix_fenicsx as lm
from lagmix_fenicsx._results.doubts import UNRECONCILED

TOLERANCE = {2: 1e-3, 3: 3e-2}
# Under a scaling of lengths by s, with the permeability kept, a datum is multiplied by s^power.
POWERS = {"source": -2, "body_force": -1, "flux": -1, "transfer": -1}


class Statement:
    """The plain statement: a mesh file, text for formulas, and one name to a condition or output.

    A point x of the model lies at  scale * rotation @ x + offset.
    """

    def __init__(self, model):
        self.model, self.names, self.varied = model, {}, Counter()
        self.scale, self.rotation, self.offset = 1.0, np.eye(model.dim), np.zeros(model.dim)
        self.offset[0] = model.inner_radius or 0

    def placed(self, x):
        return self.scale * x @ self.rotation.T + self.offset

    def in_model(self, x):
        """The model's points for those of this statement, all indexed [axis, point]."""
        return self.rotation.T @ (x[: self.model.dim] - self.offset[:, None]) / self.scale

    def mesh_keys(self):
        points, cells, kind = lattice(self.model.dim, models.CELLS_ALONG)
        faces = [[0, 1], [1, 2], [2, 3], [3, 0]]
        if self.model.dim == 3:
            faces = [[0, 1, 2, 3], [4, 5, 6, 7], *([a, b, b + 4, a + 4] for a, b in faces)]
        facets = {frozenset(nodes): nodes for nodes in cells[:, faces].reshape(-1, len(faces[0]))}
        facets = np.array(list(facets.values()))
        groups = np.array([models.group_of(points[nodes].T) for nodes in facets])
        regions = models.region_of(points[cells].mean(axis=1).T, CORE in self.model.conditions)
        tagged = ("line" if kind == "quad" else "quad", facets[groups > 0], groups[groups > 0])
        path = f"plain-{MPI.COMM_WORLD.rank}.msh"
        return {"mesh": write_msh(path, self.placed(points), (kind, cells, regions), tagged)}

    def turned(self, key, datum):
        """A datum's components on this statement's axes and in its units, still over the model."""
        constant, slope = datum.constant, datum.slope
        for axis in range(constant.ndim):
            constant = np.moveaxis(np.tensordot(self.rotation, constant, (1, axis)), 0, axis)
            slope = np.moveaxis(np.tensordot(self.rotation, slope, (1, axis)), 0, axis)
        if constant.ndim == 2:
            constant, slope = (constant + constant.T) / 2, (slope + slope.swapaxes(0, 1)) / 2
        factor = self.scale ** POWERS.get(key, 0)
        return Linear(
            np.asarray(factor * constant), factor * slope, datum.contrast, datum.elsewhere
        )

    def text(self, constant, slope):
        """A number or a formula, or nested lists of them."""
        if np.ndim(constant):
            return [self.text(*pair) for pair in zip(constant, slope, strict=True)]
        if not slope.any():
            return float(constant)
        terms = zip(
            (self.rotation @ slope / self.scale).tolist(), "xyz", self.offset.tolist(), strict=False
        )
        return " + ".join([repr(float(constant)), *(f"{c} * ({x} - {o})" for c, x, o in terms)])

    def datum(self, key, datum):
        datum = self.turned(key, datum)
        high, low = (
            self.text(factor * datum.constant, factor * datum.slope)
            for factor in (datum.contrast, datum.elsewhere)
        )
        return {HIGH: high, "default": low} if datum.jumps else low

    @property
    def flow_unit(self):
        return self.scale if self.model.dim == 3 or self.model.inner_radius is not None else 1.0

    def condition(self, given):
        if "flow" in given:
            return given | {"flow": given["flow"] * self.flow_unit}
        return {key: self.datum(key, value) for key, value in given.items()}

    def boundary_keys(self):
        return {"boundary": {n: self.condition(c) for n, c in self.model.conditions.items()}}

    def name(self, group):
        return self.names.get(group, str(group))

    def line(self, given):
        """An output's line, with the scale that gives it the model's value."""
        kind, subject = next(iter(given.items()))
        if kind in ("point", "gradient"):
            line = {kind: self.placed(subject).tolist()}
        else:
            line = {kind: [self.name(group) for group in subject]}
        for key in {"along", "side"} & set(given):
            line[key] = (self.rotation @ given[key]).tolist()
        if "of" in given:
            weight = self.text(given["of"].constant, given["of"].slope)
            line["of"] = f"({weight}) * (pressure + 1)"
        units = {"flow": self.flow_unit, "conductance": self.flow_unit, "gradient": 1 / self.scale}
        if kind == "integral":
            units[kind] = self.flow_unit * self.scale ** (2 if subject[0] in (LOW, HIGH) else 1)
        return line | {"scale": 1 / units.get(kind, 1)}

    def lines(self, name, line):
        """The lines that give one output. A sum over a list is put together from its parts."""
        kind, subject = next(iter(line.items()))
        if kind not in ("flow", "integral"):
            return {name: line}
        parts = {
            f"{name}_{i}": line | {kind: one, "tolerance": 1e3} for i, one in enumerate(subject)
        }
        return parts | {name: {"formula": " + ".join(parts)}}

    def certify(self, comm):
        model = self.model
        keys = self.mesh_keys() | self.boundary_keys()
        keys |= {key: self.datum(key, datum) for key, datum in model.data.items()}
        outputs = {}
        for name, given in model.outputs.items():
            outputs |= self.lines(name, self.line(given))
            if given.get("squared"):
                outputs[f"{name}_squared"] = {"formula": f"{name}^2 + 1"}
        is_revolved = model.inner_radius is not None
        problem = lm.make_problem(**keys, outputs=outputs, axisymmetric=is_revolved, comm=comm)
        return checked(lm.certify, problem, TOLERANCE[model.dim], max_unknowns=120_000, comm=comm)


class Restatement(Statement):
    """Another statement, on a DOLFINx mesh, in which each choice is made at random."""

    def __init__(self, model, random):
        super().__init__(model)
        self.random, dim = random, model.dim
        if self.choose("scaled", 0.5):
            self.scale = float(10 ** random.uniform(-4, 3))
        if model.inner_radius is None and self.choose("rotated", 0.6):
            self.rotation = np.linalg.qr(random.normal(size=(dim, dim)))[0]
        elif self.choose("mirrored", 0.5):
            self.rotation[1, 1] = -1
        if self.choose("offset", 0.5):
            self.offset = random.normal(size=dim) * self.scale * 10 ** random.uniform(0, 3)
        if model.inner_radius is not None:
            self.offset[0] = model.inner_radius * self.scale

    def choose(self, name, chance):
        is_chosen = bool(self.random.random() < chance)
        self.varied[name] += is_chosen
        return is_chosen

    def _cells(self):
        """The points and cells of the box, numbered at random, and the type of the cells."""
        dim, random = self.model.dim, self.random
        points, cells, _ = lattice(dim, models.CELLS_ALONG)
        cells = cells[:, [0, 1, 3, 2, 4, 5, 7, 6][: 2**dim]]
        cell = ("quadrilateral", "hexahedron")[dim - 2]
        if random.random() < 0.65:
            cell = ("triangle", "tetrahedron")[dim - 2]
            paths = [np.cumsum([0, *steps]) for steps in permutations([1, 2, 4][:dim])]
            cells = random.permuted(cells[:, paths].reshape(-1, dim + 1), axis=1)
        else:
            mirrored = np.arange(2**dim) ^ random.integers(2**dim, size=(len(cells), 1))
            cells = np.take_along_axis(cells, mirrored, axis=1)
        self.varied[cell] += 1
        new = random.permutation(len(points))
        return self.placed(points)[np.argsort(new)], random.permutation(new[cells]), cell

    def mesh_keys(self):
        dim, comm = self.model.dim, MPI.COMM_WORLD
        points, cells, cell = self._cells()
        element = basix.ufl.element("P", cell, 1, shape=(dim,))
        held = slice(None if comm.rank == 0 else 0)
        self.mesh = mesh = dolfinx.mesh.create_mesh(comm, cells[held], element, points[held])
        mesh.topology.create_connectivity(dim - 1, dim)
        centres = self.in_model(mesh.geometry.x[mesh.geometry.dofmaps[0]].mean(axis=1).T)
        self.regions = models.region_of(centres, CORE in self.model.conditions).astype(np.int32)
        facets = np.arange(mesh.topology.connectivity(dim - 1, dim).num_nodes, dtype=np.int32)
        corners = mesh.geometry.x[dolfinx.mesh.entities_to_geometry(mesh, dim - 1, facets)]
        self.groups = np.array([models.group_of(self.in_model(x.T)) for x in corners], np.int32)
        cells = np.arange(len(self.regions), dtype=np.int32)
        return {"mesh": mesh, "cell_tags": dolfinx.mesh.meshtags(mesh, dim, cells, self.regions)}

    def boundary_keys(self):
        model, random = self.model, self.random
        conditions, boundary, bcs = dict(model.conditions), {}, []
        shared = conditions[random.choice(model.sides)]
        if "flow" not in shared and self.choose("default", 0.7):
            conditions = {name: c for name, c in conditions.items() if c is not shared}
            if models.kind_of(shared) != "sealed" or not self.choose("default left out", 0.5):
                boundary["default"] = self.condition(shared)
        for group, given in conditions.items():
            is_side = group in model.sides
            if is_side and models.kind_of(given) == "pressure" and self.choose("DirichletBC", 0.3):
                self.names[group] = f"bc{len(bcs)}"
                bcs.append(self._dirichlet(group, given["pressure"]))
            elif is_side and self.choose("where", 0.3):
                axis, end = divmod(group - models.FIRST_SIDE, 2)
                test = f"abs({self.text(-end, np.eye(model.dim)[axis])}) < 1e-6"
                self.names[group] = f"side{group}"
                boundary[self.names[group]] = self.condition(given) | {"where": test}
            else:
                boundary[group] = self.condition(given)
        facets = np.flatnonzero(~np.isin(self.groups, [0, *self.names])).astype(np.int32)
        tags = dolfinx.mesh.meshtags(self.mesh, model.dim - 1, facets, self.groups[facets])
        return {"boundary": boundary, "facet_tags": tags} | ({"bcs": bcs} if bcs else {})

    def _dirichlet(self, group, datum):
        space = fem.functionspace(self.mesh, ("P", int(self.random.integers(1, 4))))
        facets = np.flatnonzero(self.groups == group).astype(np.int32)
        dofs = fem.locate_dofs_topological(space, self.model.dim - 1, facets)
        if not datum.varies:
            return fem.dirichletbc(float(datum.constant), dofs, space)
        function = fem.Function(space)
        function.interpolate(lambda x: datum.at(self.in_model(x), LOW))
        return fem.dirichletbc(function, dofs)

    def datum(self, key, datum):
        own, random, jumps = self.turned(key, datum), self.random, datum.jumps
        if self.choose("Function", 0.45):
            is_on_boundary = key not in self.model.data
            function, kinds = as_function(
                random,
                self.mesh,
                lambda x, cells: own.at(self.in_model(x), self.regions[cells]),
                shape=own.constant.shape,
                is_constant=not own.varies and not is_on_boundary,
                jumps=jumps,
            )
            self.varied.update(f"Function: {kind}" for kind in kinds)
            return function
        if not own.varies and not jumps and self.choose("Constant", 0.4):
            return fem.Constant(self.mesh, own.constant)
        if own.constant.any() and self.choose("UFL", 0.5):
            x = ufl.SpatialCoordinate(self.mesh) - ufl.as_vector(self.offset.tolist())
            x = ufl.dot(ufl.as_matrix(self.rotation.T.tolist()), x) / self.scale
            formula = fem.Constant(self.mesh, own.constant)
            formula += ufl.dot(fem.Constant(self.mesh, own.slope), x)
            return (
                {HIGH: own.contrast * formula, "default": own.elsewhere * formula}
                if jumps
                else formula
            )
        return super().datum(key, datum)

    def lines(self, name, line):
        return {name: line}


def _compare(seed, model, plain, other, renamed):
    """Assert that the guarantees of two results agree, and count how sharp that check was."""
    counts = Counter()
    for name, last in plain.best.outputs.items():
        line = model.outputs.get(name.partition("[")[0].removesuffix("_squared"))
        if line is None:
            continue
        kind, own_name = next(iter(line)), renamed(name)
        firsts = [row.outputs[name] for row in plain.rows]
        seconds = [row.outputs[own_name] for row in other.rows]
        counts["rows far from their plain values"] += sum(
            output.note.startswith(UNRECONCILED) for output in firsts + seconds
        )
        counts[kind] += 1
        best = other.best.outputs[own_name]
        if kind in ("min", "max"):  # The two may have found different places.
            if plain.ok and other.ok:
                allowed = 3 * TOLERANCE[model.dim] * abs(last.value)
                assert abs(last.value - best.value) <= allowed, (seed, name, last, best)
                counts[f"{kind}, sharply"] += 1
            continue
        if last.guaranteed and best.guaranteed:
            intervals = [output for output in firsts + seconds if output.guaranteed]
            # The two statements' data differ by their rounding.
            slack = 1e-8 * (1 + abs(last.value))
            lower, upper = max(o.lower for o in intervals), min(o.upper for o in intervals)
            assert lower <= upper + slack, (seed, name, last, best)
            width = last.half_width + best.half_width
            counts[f"{kind}, sharply"] += width <= 2 * TOLERANCE[model.dim] * (
                abs(last.value) + 1e-3
            )
    return counts


def check(seed):
    """Assert that the two statements of one problem agree, and count what was varied."""
    model = models.model(seed)
    restatement = Restatement(model, np.random.default_rng([seed, 1]))
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        plain = Statement(model).certify(MPI.COMM_SELF)
        other = restatement.certify(MPI.COMM_WORLD)
    for results in (plain, other):
        assert not results.contradictions and not results.failures, (seed, results.summary)
        notes = [output.note for row in results.rows for output in row.outputs.values()]
        assert not any("fault of the program" in note for note in notes), (seed, notes)

    def renamed(name):
        if "[" not in name:
            return name
        groups = map(int, name[2:-1].split(","))
        return f"{name[0]}[{','.join(map(restatement.name, groups))}]"

    counts = _compare(seed, model, plain, other, renamed) + restatement.varied
    counts["cases"] += 1
    counts["with a cut"] += models.SHEET in model.conditions
    counts["with a conductor"] += CORE in model.conditions
    counts["with the axis"] += bool(model.inner_radius == 0)
    return counts


def check_all(seeds):
    """The counts of some seeds together."""
    return dict(sum(map(check, seeds), Counter()))


def main(first, count):
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        counts = check_all(range(int(first), int(first) + int(count)))
    if MPI.COMM_WORLD.rank == 0:
        print(f"No miss in {counts.pop('cases')} cases.")
        for name, number_of in sorted(counts.items()):
            print(f"{number_of:5}  {name}")


if __name__ == "__main__":
    main(*sys.argv[1:])
