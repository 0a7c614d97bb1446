"""Seeded gmsh scripts, and integrals over them that owe nothing to the package.

Each has the boundaries "a" and "b" and the region "body". Some have a "hole", or a "core" whose
surface is the inner group "rim", or an inner line "wall".
"""

from dataclasses import dataclass, field

import numpy as np

OCC = 'SetFactory("OpenCASCADE");\n'


@dataclass(frozen=True)
class Level:
    """A function that is zero on a boundary and grows outward, with its gradient, as text."""

    value: str
    gradient: tuple


@dataclass
class Shape:
    """A drawing, which holds the ball of radius 0.4 about its centre.

    `tests` has a `where` for each boundary, for a STEP file or for the script `unsplit`.
    """

    name: str
    dim: int
    script: str
    centre: np.ndarray
    levels: dict = field(default_factory=dict)
    tests: dict = field(default_factory=dict)
    unsplit: str = ""
    feature: str = ""
    on_walls: list = field(default_factory=list)  # points on flat boundaries, with their names


def number(random, low, high):
    return round(float(random.uniform(low, high)), 3)


def quadric(centre, radii, sign=1):
    terms = [f"(({x} - {c}) / {r})^2" for x, c, r in zip("xyz", centre, radii, strict=False)]
    slopes = [
        f"{2 * sign} * ({x} - {c}) / {r}^2" for x, c, r in zip("xyz", centre, radii, strict=False)
    ]
    return Level(f"{sign} * ({' + '.join(terms)} - 1)", (*slopes, "0")[:3])


def plane(axis, at, sign):
    return Level(
        f"{sign} * ({'xyz'[axis]} - {at})", tuple(str(sign * (n == axis)) for n in range(3))
    )


def points(coordinates, first=1):
    return "".join(
        f"Point({first + n}) = {{{float(x)!r}, {float(y)!r}, 0}};\n"
        for n, (x, y) in enumerate(coordinates)
    )


@dataclass
class Outline:
    """The curves 1 to `count` in turn, of which some are "a" and "b"."""

    script: str
    count: int
    a: list
    b: list
    levels: dict
    tests: dict = field(default_factory=dict)
    on_walls: list = field(default_factory=list)


def ellipse(random, cx):
    rx, ry, angle = number(random, 0.9, 1.3), number(random, 0.6, 0.85), random.uniform(0.2, 0.9)
    angles = [angle, 1.4, np.pi - angle, np.pi + 0.5, 2 * np.pi - 0.4]
    ends = [(cx + rx * np.cos(t), ry * np.sin(t)) for t in angles]
    script = points([*ends, (cx, 0), (cx + rx, 0)])
    script += "For i In {1:5}\n Ellipse(i) = {i, 6, 7, 1 + i % 5};\nEndFor\n"
    level, height = quadric((cx, 0), (rx, ry)), float(ends[0][1])
    tests = {"a": f"y >= {height!r}", "b": f"y < {height!r}", "whole": (cx, rx, ry)}
    return Outline(script, 5, [1, 2], [3, 4, 5], {"a": level, "b": level}, tests)


def arch(random, cx):
    radius, angle = number(random, 0.8, 1.2), random.uniform(0.65, 1.0)
    floor, half = -radius * np.sin(angle), radius * np.cos(angle)
    script = points([(cx - half, floor), (cx + half, floor), (cx, radius), (cx, 0)])
    script += "Line(1) = {1, 2}; Circle(2) = {2, 4, 3}; Circle(3) = {3, 4, 1};\n"
    levels = {"a": plane(1, float(floor), -1), "b": quadric((cx, 0), (radius, radius))}
    tests = {"a": f"near(y, {float(floor)!r})", "b": f"hypot(x - {cx}, y) > {radius} - 1e-6"}
    on_walls = [("a", [cx + number(random, -0.3, 0.3), floor])]
    return Outline(script, 3, [1], [2, 3], levels, tests, on_walls)


def filleted(random, cx):
    radius, w, h = number(random, 0.03, 0.4), number(random, 0.6, 1), number(random, 0.55, 0.8)
    corners = [
        (-w, -h),
        (w, -h),
        (w, h - radius),
        (w - radius, h),
        (-w, h),
        (w - radius, h - radius),
    ]
    script = points([(cx + x, y) for x, y in corners])
    script += "Line(1) = {1, 2}; Line(2) = {2, 3}; Circle(3) = {3, 6, 4};\n"
    script += "Line(4) = {4, 5}; Line(5) = {5, 1};\n"
    levels = {"a": plane(1, -h, -1), "b": quadric((cx + w - radius, h - radius), (radius, radius))}
    return Outline(script, 5, [1], [3], levels, on_walls=[("a", [cx + 0.1, -h])])


def blob(random, cx):
    angles = np.linspace(0, 2 * np.pi, 11)[:-1]
    radii = random.uniform(0.7, 1.0, 10)
    script = points(zip(cx + radii * np.cos(angles), radii * np.sin(angles), strict=True))
    script += "Spline(1) = {1:6}; Spline(2) = {6:10, 1};\n"
    return Outline(script, 2, [1], [2], {})


def polygon(random, cx, left=None):
    """A box with a slanted or a notched side. Its left side may be the axis."""
    w, h = number(random, 0.6, 1), number(random, 0.55, 0.8)
    left = cx - w if left is None else left
    bend = (cx + number(random, -0.2, 0.3), number(random, 0.5, 1.0))
    script = points([(left, -h), (cx + w, -h), (cx + w, h), bend, (left, h)])
    script += "For i In {1:5}\n Line(i) = {i, 1 + i % 5};\nEndFor\n"
    levels = {"a": plane(1, -h, -1), "b": plane(0, cx + w, 1)}
    on_walls = [
        ("a", [cx + number(random, -0.3, 0.3), -h]),
        ("b", [cx + w, number(random, -0.4, 0.4)]),
    ]
    on_walls += [("corner", [cx + w, -h]), ("corner", list(bend))]
    return Outline(script, 5, [1], [2], levels, on_walls=on_walls)


def dome(random, cx):
    """The section of half a spheroid, whose left side is the axis."""
    rx, ry = number(random, 1.7, 2.0), number(random, 1.3, 1.6)
    script = points([(0, -0.5), (rx, -0.5), (0, ry - 0.5)])
    script += "Line(1) = {1, 2}; Ellipse(2) = {2, 1, 2, 3}; Line(3) = {3, 1};\n"
    levels = {"a": plane(1, -0.5, -1), "b": quadric((0, -0.5), (rx, ry))}
    return Outline(script, 3, [1], [2], levels, on_walls=[("a", [0.4, -0.5])])


def _listed(numbers):
    return "{" + ", ".join(map(str, numbers)) + "}"


def plane_shape(random, outline_of, cx=0.0, features=("", "", "hole", "core")):
    outline, feature = outline_of(random, cx), str(random.choice(features))
    kernel = OCC if random.random() < 0.5 else ""
    script = kernel + outline.script + f"Curve Loop(1) = {{1:{outline.count}}};\n"
    levels, groups = dict(outline.levels), ""
    if feature in ("hole", "core"):
        rx = float(f"{10 ** random.uniform(-2.5 if feature == 'hole' else -1, -0.6):.2g}")
        ry = round(rx * random.uniform(0.6, 0.95), 6)
        script += points([(cx + rx, 0), (cx, ry), (cx - rx, 0), (cx, -ry), (cx, 0)], first=21)
        script += "For i In {1:4}\n Ellipse(20 + i) = {20 + i, 25, 21, 21 + i % 4};\nEndFor\n"
        script += "Curve Loop(20) = {21:24}; Plane Surface(1) = {1, 20};\n"
        levels["hole" if feature == "hole" else "rim"] = quadric((cx, 0), (rx, ry), sign=-1)
        groups = 'Physical Curve("hole") = {21:24};\n'
    else:
        script += "Plane Surface(1) = {1};\n"
    if feature == "core":
        script += "Curve Loop(40) = {21:24}; Plane Surface(2) = {40};\n"
        groups = 'Physical Curve("rim") = {21:24}; Physical Surface("core") = {2};\n'
    if feature == "wall":
        script += points([(cx, -0.25), (cx, 0.2)], first=21)
        script += "Line(21) = {21, 22}; Curve{21} In Surface{1};\n"
        groups = 'Physical Curve("wall") = {21};\n'
    script += (
        f'Physical Curve("a") = {_listed(outline.a)}; Physical Curve("b") = {_listed(outline.b)};\n'
    )
    script += f'Physical Surface("body") = {{1}};\n{groups}Mesh.MeshSizeMax = 0.45;\n'
    name = f"{outline_of.__name__}, {'OpenCASCADE' if kernel else 'built-in'}"
    shape = Shape(name, 2, script, np.array([cx, 0.0]), levels, feature=feature)
    shape.on_walls = outline.on_walls
    if not feature and outline.tests:
        shape.tests = {key: outline.tests[key] for key in "ab"}
        if "whole" in outline.tests:
            shape.unsplit = OCC + "Disk(1) = {{{}, 0, 0, {}, {}}};\n".format(
                *outline.tests["whole"]
            )
    return shape


def extruded(random, outline_of):
    """A prism, whose boundary "a" is a part of its side, and "b" its top."""
    outline, kernel = outline_of(random, 0.0), OCC if random.random() < 0.5 else ""
    side = "b" if outline_of in (arch, filleted) else "a"
    script = kernel + outline.script + f"Curve Loop(1) = {{1:{outline.count}}};\n"
    script += "Plane Surface(1) = {1}; made[] = Extrude {0, 0, 0.9} {Surface{1};};\n"
    faces = _listed(f"made[{curve + 1}]" for curve in getattr(outline, side))
    script += f'Physical Surface("a") = {faces}; Physical Surface("b") = {{made[0]}};\n'
    script += 'Physical Volume("body") = {made[1]};\nMesh.MeshSizeMin = 0.5;\n'
    levels = {"b": plane(2, 0.9, 1)}
    if side in outline.levels:
        levels["a"] = outline.levels[side]
    name = f"extruded {outline_of.__name__}, {'OpenCASCADE' if kernel else 'built-in'}"
    on_walls = [("b", [number(random, -0.3, 0.3), number(random, -0.3, 0.3), 0.9])]
    if outline_of is polygon:
        on_walls += [(own if own == "a" else "", [*at, 0.4]) for own, at in outline.on_walls]
    return Shape(name, 3, script, np.array([0, 0, 0.45]), levels, on_walls=on_walls)


def block(random):
    """A block with a round patch "a" on its top, and perhaps a ball inside."""
    radius, feature = number(random, 0.15, 0.45), str(random.choice(["", "", "", "hole", "core"]))
    script = (
        OCC + f"Box(1) = {{-0.6, -0.6, 0, 1.2, 1.2, 1}}; Disk(20) = {{0.05, 0, 1, {radius}}};\n"
    )
    levels, ball = {"a": plane(2, 1, 1), "b": plane(2, 0, -1)}, number(random, 0.15, 0.25)
    if feature:
        script += f"Sphere(2) = {{0, 0, 0.5, {ball}}};\n"
        script += "BooleanDifference(3) = {Volume{1}; Delete;}{Volume{2}; "
        script += "Delete;};\n" if feature == "hole" else "};\n"
        levels["hole" if feature == "hole" else "rim"] = quadric((0, 0, 0.5), [ball] * 3, sign=-1)
    script += "BooleanFragments{Volume{:}; Delete;}{Surface{20}; Delete;}\n"
    middle = "In BoundingBox{-0.3, -0.3, 0.2, 0.3, 0.3, 0.8}"
    script += f"ball() = Volume {middle}; rest() = Volume{{:}}; rest() -= ball();\n"
    script += 'Physical Volume("body") = rest();\n'
    if feature:
        script += (
            f'Physical Surface("{"hole" if feature == "hole" else "rim"}") = Surface {middle};\n'
        )
    if feature == "core":
        script += 'Physical Volume("core") = ball();\n'
    script += (
        'Physical Surface("a") = Surface In BoundingBox{-0.55, -0.55, 0.99, 0.55, 0.55, 1.01};\n'
    )
    script += 'Physical Surface("b") = Surface In BoundingBox{-1, -1, -0.01, 1, 1, 0.01};\n'
    script += "Mesh.MeshSizeMin = 0.5;\n"
    on_walls = [("b", [0.1, 0.2, 0])]
    centre = np.array([0, 0, 0.5])
    return Shape(
        "patch, OpenCASCADE", 3, script, centre, levels, feature=feature, on_walls=on_walls
    )


def cap(random):
    """Half a ball, whose boundary "a" is flat."""
    radius = number(random, 1.0, 1.2)
    script = OCC + f"Sphere(1) = {{0, 0, 0, {radius}, 0, Pi / 2}};\n"
    script += (
        'Physical Surface("b") = {1}; Physical Surface("a") = {2}; Physical Volume("body") = {1};\n'
    )
    script += "Mesh.MeshSizeMin = 0.5;\n"
    levels = {"a": plane(2, 0, -1), "b": quadric((0, 0, 0), [radius] * 3)}
    tests = {"a": "near(z, 0)", "b": f"sqrt(x^2 + y^2 + z^2) > {radius} - 1e-6"}
    on_walls = [("a", [0.2, 0.1, 0])]
    return Shape(
        "cap, OpenCASCADE", 3, script, np.array([0, 0, 0.45]), levels, tests, on_walls=on_walls
    )


@dataclass(frozen=True)
class Rule:
    """Points [axis, point] with weights, and on a facet the normals out of the region "body"."""

    x: np.ndarray
    weights: np.ndarray
    normals: np.ndarray | None
    nodes: np.ndarray


def rules(path, order, step_file=None):
    """A Gauss rule for each group of a script, from gmsh's own cells of a high order."""
    import gmsh

    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.merge(str(path))
        if step_file:
            gmsh.write(str(step_file))
        model, dim = gmsh.model, gmsh.model.getDimension()
        options = {"MeshSizeMin": 0, "MeshSizeMax": 0.06, "MinimumCurveNodes": 16}
        if dim == 3:
            options = {"MeshSizeMin": 0, "MeshSizeMax": 0.2, "MinimumCircleNodes": 16}
        for name, value in options.items():
            gmsh.option.setNumber(f"Mesh.{name}", value)
        model.mesh.generate(dim)
        model.mesh.setOrder(order)
        groups = {model.getPhysicalName(*group): group for group in model.getPhysicalGroups()}
        body = model.getEntitiesForPhysicalGroup(*groups["body"])[0]
        cells = model.mesh.getElements(dim, body)[2][0].reshape(-1, _node_count(gmsh, dim, body))
        return {
            name: _rule(gmsh, dim, group, cells[:, : dim + 1]) for name, group in groups.items()
        }
    finally:
        gmsh.finalize()


def _node_count(gmsh, dim, entity):
    mesh = gmsh.model.mesh
    return mesh.getElementProperties(mesh.getElementTypes(dim, entity)[0])[3]


def _rule(gmsh, dim, group, cells):
    mesh, own = gmsh.model.mesh, group[0]
    tags, coordinates, _ = mesh.getNodes()
    position = np.zeros((int(tags.max()) + 1, 3))
    position[tags] = coordinates.reshape(-1, 3)
    parts = []
    for entity in gmsh.model.getEntitiesForPhysicalGroup(*group):
        (kind,), _, (nodes,) = mesh.getElements(own, entity)
        nodes = nodes.reshape(-1, _node_count(gmsh, own, entity))
        local, weights = mesh.getIntegrationPoints(kind, "Gauss12" if dim == 2 else "Gauss8")
        values = mesh.getBasisFunctions(kind, local, "Lagrange")[1].reshape(len(weights), -1)
        slopes = mesh.getBasisFunctions(kind, local, "GradLagrange")[1].reshape(len(weights), -1, 3)
        x = (values @ position[nodes])[..., :dim]
        tangents = np.einsum(
            "qnr,cna->cqra", slopes[..., :own], position[nodes][..., :dim], optimize=True
        )
        if own == dim:  # With its sign, the determinant is right even for a folded cell.
            corners = position[nodes[:, : dim + 1], :dim]
            sign = np.sign(np.linalg.det(corners[:, 1:] - corners[:, :1]))
            parts.append((x, np.linalg.det(tangents) * sign[:, None] * weights, 0 * x))
            continue
        first = tangents[:, :, 0]
        area = first[..., ::-1] * [1, -1] if dim == 2 else np.cross(first, tangents[:, :, 1])
        inside = [cells[np.isin(cells, row).sum(axis=1) == dim][0] for row in nodes[:, :dim]]
        outward = position[nodes[:, :dim]].mean(axis=1) - position[inside].mean(axis=1)
        spans = position[nodes[:, 1:dim], :dim] - position[nodes[:, :1], :dim]
        flat = spans[:, 0, ::-1] * [1, -1] if dim == 2 else np.cross(spans[:, 0], spans[:, 1])
        area *= np.sign(np.sum(flat * outward[:, :dim], axis=1))[:, None, None]
        size = np.linalg.norm(area, axis=2)
        parts.append((x, size * weights, area / size[..., None]))
    x, normals = (np.concatenate([part[n].reshape(-1, dim) for part in parts]).T for n in (0, 2))
    weights = np.concatenate([part[1].ravel() for part in parts])
    nodes = mesh.getNodesForPhysicalGroup(*group)[1].reshape(-1, 3)[:, :dim].T
    return Rule(x, weights, None if own == dim else normals, nodes)
