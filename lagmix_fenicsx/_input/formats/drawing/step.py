"""The bodies of a STEP file with their names, and its unit of length.

gmsh reads the shapes, but it drops the names of faces and of the bodies within one part, and does
not say which unit it converted. A body is known here by its vertices, placed as in the assembly.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...._system.errors import InputError

_TEXT = r"'(?:[^']|'')*'"
_COMMENT = re.compile(rf"({_TEXT})|/\*.*?\*/", re.DOTALL)
_ENTITY = re.compile(r"#(\d+)\s*=\s*(\w*)\s*(\((?:'[^']*+'|[^';]++)*+);")
_ESCAPE = re.compile(r"\\X([24])\\((?:[0-9A-F]{4})+)\\X0\\|\\X\\([0-9A-F]{2})|\\S\\(.)")
_SOLIDS = ("MANIFOLD_SOLID_BREP", "BREP_WITH_VOIDS", "FACETED_BREP", "TESSELLATED_SOLID")
_SURFACES = ("SHELL_BASED_SURFACE_MODEL", "FACE_BASED_SURFACE_MODEL")
_FACES = ("ADVANCED_FACE", "FACE_SURFACE", "FACE")
_EDGES = ("EDGE_CURVE",)
# From a body, these lead to its vertices and to no curve or surface.
_TOPOLOGY = re.compile("SHELL|FACE_SET|ORIENTED|BOUND$|LOOP$|^EDGE_CURVE$|FACE$|^FACE_SURFACE$")
# Programs give these names when the user gave none.
_NO_NAME = re.compile(
    r"(?i)|none|unnamed|face|trimsrf|solid|compound|shell|nauo\d*|=>.*|open cascade.*|\d+"
)
_PREFIXES = {"": 1.0, "KILO": 1e3, "DECI": 0.1, "CENTI": 1e-2, "MILLI": 1e-3, "MICRO": 1e-6}
_PREFIXES |= {"NANO": 1e-9}
_MILLIMETRE = 1e-3
# Two placements are the same if their matrices, in millimetres, differ by less than this.
_SAME_PLACE = 1e-6
# An assembly that nests its instances can hold far more bodies than its file has lines.
MOST_BODIES = 10_000
_DEEPEST = 100


class Side(NamedTuple):
    """A face or an edge, with its name if it has one, and its vertices in millimetres."""

    name: str
    vertices: np.ndarray


@dataclass(frozen=True)
class Body:
    """One instance of a solid, or of a set of faces.

    Attributes:
        names: Its own name and those of its part, its instance and the assemblies that hold it.
        edges: Only those that have a name.
    """

    names: tuple[str, ...]
    is_solid: bool
    faces: list[Side]
    edges: list[Side]

    @property
    def vertices(self) -> np.ndarray:
        return np.concatenate([np.zeros((0, 3)), *(face.vertices for face in self.faces)])


class _Entity(NamedTuple):
    """An entity that joins several kinds has an empty `kind`, and all of them in its text."""

    kind: str
    text: str

    @property
    def references(self) -> list[int]:
        return [int(number) for number in re.findall(rf"{_TEXT}|#(\d+)", self.text) if number]

    @property
    def texts(self) -> list[str]:
        return [_decoded(text[1:-1]) for text in re.findall(_TEXT, self.text)]

    @property
    def name(self) -> str:
        return self.texts[0] if self.text.lstrip("( ").startswith("'") else ""


def is_name(text: str) -> bool:
    """Whether a user, and not a program's default, may have given this name."""
    return not _NO_NAME.fullmatch(text)


def _decoded(text: str) -> str:
    def character(match: re.Match[str]) -> str:
        if match[1]:
            encoding = "utf-16-be" if match[1] == "2" else "utf-32-be"
            return bytes.fromhex(match[2]).decode(encoding, errors="replace")
        return chr(int(match[3], 16) if match[3] else ord(match[4]) + 128)

    return _ESCAPE.sub(character, text.replace("''", "'")).strip()


class StepFile:
    """The entities of a file, and the structure of its products."""

    def __init__(self, text: str):
        text = _COMMENT.sub(r"\1", text).replace("\r", "").replace("\n", "")
        found = {int(number): _Entity(kind, rest) for number, kind, rest in _ENTITY.findall(text)}
        self._entities = defaultdict(lambda: _Entity("", ""), found)
        self._by_kind = defaultdict(list)
        for entity in found.values():
            self._by_kind[entity.kind].append(entity)

        # A product's definition has representations, which may be linked to further ones.
        self._shapes, self._linked = defaultdict(list), defaultdict(list)
        for entity in self._by_kind["SHAPE_DEFINITION_REPRESENTATION"]:
            shape, representation = entity.references
            self._shapes[self._entities[shape].references[0]].append(representation)
        for entity in self._by_kind["SHAPE_REPRESENTATION_RELATIONSHIP"]:
            first, second = entity.references
            self._linked[first].append(second)
            self._linked[second].append(first)
        self._placements = {}
        for entity in self._by_kind["CONTEXT_DEPENDENT_SHAPE_REPRESENTATION"]:
            relation, shape = entity.references
            self._placements[self._entities[shape].references[0]] = relation
        self._children = defaultdict(list)
        for number, entity in found.items():
            if entity.kind == "NEXT_ASSEMBLY_USAGE_OCCURRENCE":
                parent, child = entity.references[:2]
                self._children[parent].append((number, child))
        self._counts: dict[int, int] = {}

    @property
    def units(self) -> list[float]:
        """The size in metres of each unit of length in which it has a body."""
        holders = [*self._by_kind["ADVANCED_BREP_SHAPE_REPRESENTATION"]]
        holders += self._by_kind["MANIFOLD_SURFACE_SHAPE_REPRESENTATION"]
        holders = holders or self._by_kind["SHAPE_REPRESENTATION"]
        return list(dict.fromkeys(self._unit_of(holder) for holder in holders))

    def _unit_of(self, representation: _Entity) -> float:
        context = self._entities[representation.references[-1]]
        for number in context.references:
            if re.search(r"\bLENGTH_UNIT\b", self._entities[number].text):
                return self._size(self._entities[number])
        return _MILLIMETRE

    def _size(self, unit: _Entity) -> float:
        if match := re.search(r"SI_UNIT\s*\(\s*(?:\$|\.(\w+)\.)", unit.text):
            return _PREFIXES[match[1] or ""]
        measure = self._entities[unit.references[0]]
        amount = re.findall(r"\(\s*([-+.\d][-+.\dEe]*)", measure.text)[0]
        return float(amount) * self._size(self._entities[measure.references[0]])

    def check_size(self) -> None:
        """Refuse an assembly of too many instances, before any is made."""
        count = sum(self._count(root, depth=0) for root in self._roots)
        if count > MOST_BODIES:
            raise InputError(
                f"its assembly has {count:,} parts, above the limit of {MOST_BODIES:,}; export "
                "only the parts that matter"
            )

    def _count(self, product: int, depth: int) -> int:
        if depth > _DEEPEST:
            raise InputError("one of its assemblies holds itself; export the file again")
        if product not in self._counts:
            counts = [self._count(child, depth + 1) for _, child in self._children.get(product, [])]
            self._counts[product] = max(sum(counts), 1)
        return self._counts[product]

    @property
    def _roots(self) -> list[int]:
        used = {child for children in self._children.values() for _, child in children}
        products = dict.fromkeys([*self._shapes, *self._children])
        kinds = ("PRODUCT_DEFINITION", "PRODUCT_DEFINITION_WITH_ASSOCIATED_DOCUMENTS")
        return [n for n in products if n not in used and self._entities[n].kind in kinds]

    def bodies(self) -> list[Body]:
        """All instances, in the order in which gmsh numbers them."""
        return [body for root in self._roots for body in self._of_product(root, np.eye(4), ())]

    def _of_product(
        self, product: int, place: np.ndarray, above: tuple[str, ...]
    ) -> Iterator[Body]:
        formation = self._entities[self._entities[product].references[0]]
        identifier, name, *_ = self._entities[formation.references[0]].texts
        own = name or identifier
        children = self._children.get(product, [])
        # The outermost assembly holds everything, so its name tells no part from another.
        handed_down = (own, *above) if above else ("",)
        for usage, child in children:
            instance = self._entities[usage].texts[1]
            inner = place @ self._placement(usage, child)
            yield from self._of_product(child, inner, (instance, *handed_down))
        names = list(filter(is_name, above))
        if is_name(own) or own.isdecimal():
            names.insert(0, own)
        for representation in self._representations(product):
            yield from self._of_representation(representation, place, names)

    def _representations(self, product: int) -> list[int]:
        direct = self._shapes.get(product, [])
        linked = [other for number in direct for other in self._linked.get(number, [])]
        return list(dict.fromkeys([*direct, *linked]))

    def _of_representation(
        self, number: int, place: np.ndarray, names: list[str]
    ) -> Iterator[Body]:
        representation = self._entities[number]
        scale = self._unit_of(representation) / _MILLIMETRE
        for item in (self._entities[n] for n in representation.references[:-1]):
            if item.kind not in (*_SOLIDS, *_SURFACES):
                continue
            faces, edges = self._within(item, _FACES), self._within(item, _EDGES)
            edges = [edge for edge in edges if is_name(edge.name)]
            own = [item.name] if is_name(item.name) else []
            yield Body(
                names=tuple(dict.fromkeys(names + own)),
                is_solid=item.kind in _SOLIDS,
                faces=[self._side(face, place, scale) for face in faces],
                edges=[self._side(edge, place, scale) for edge in edges],
            )

    def _side(self, entity: _Entity, place: np.ndarray, scale: float) -> Side:
        points = [self._entities[v.references[0]] for v in self._within(entity, ("VERTEX_POINT",))]
        for loop in self._within(entity, ("POLY_LOOP",)):
            points += [self._entities[number] for number in loop.references]
        own = scale * np.reshape([_numbers(point) for point in points], (-1, 3))
        name = entity.name if is_name(entity.name) else ""
        return Side(name, own @ place[:3, :3].T + place[:3, 3])

    def _within(self, entity: _Entity, kinds: tuple[str, ...]) -> list[_Entity]:
        """The entities of some kinds that make up another, each once and in the file's order."""
        found, seen, waiting = [], set(), entity.references[::-1]
        while waiting:
            number = waiting.pop()
            if number in seen:
                continue
            seen.add(number)
            part = self._entities[number]
            if part.kind in kinds:
                found.append(part)
            elif (
                _TOPOLOGY.search(part.kind) and not part.kind.endswith("_SURFACE")
            ) or part.kind in _FACES:
                waiting += part.references[::-1]
        return found

    def _placement(self, usage: int, child: int) -> np.ndarray:
        """The matrix that moves an instance to its place in its assembly."""
        if usage not in self._placements:
            return np.eye(4)
        *representations, transformation = self._entities[self._placements[usage]].references
        axes = self._entities[transformation].references
        first, second = (self._entities[number].references for number in representations)
        if axes[0] not in first and axes[0] in second and axes[1] in first:
            axes.reverse()  # Some programs list them the wrong way round.
        frames = [self._frame(*pair) for pair in zip(axes, representations, strict=True)]
        own = self._representations(child)
        if representations[1] in own and representations[0] not in own:
            frames.reverse()
        to_origin, to_place = np.linalg.inv(frames[0]), frames[1]
        if not np.allclose(to_place @ to_origin, to_origin @ to_place, rtol=0, atol=_SAME_PLACE):
            raise InputError(
                "its assembly places a part by two frames, of which neither is the origin's. gmsh "
                "combines those in another order, and would misplace the part; export the assembly "
                "as one part with several bodies"
            )
        return np.asarray(to_place @ to_origin)

    def _frame(self, axes: int, representation: int) -> np.ndarray:
        """The matrix of an origin, an axis and a direction across it. The last two are optional."""
        arguments = re.sub(_TEXT, "", self._entities[axes].text).split(",")[1:]
        given = [re.search(r"#(\d+)", argument) for argument in arguments]
        origin, axis, across = (
            _numbers(self._entities[int(match[1])]) if match else np.array(default, dtype=float)
            for match, default in zip(given, ([0, 0, 0], [0, 0, 1], [1, 0, 0]), strict=True)
        )
        second = (
            np.cross(axis, across) if np.cross(axis, across).any() else np.cross(axis, [0, 1, 0])
        )
        directions = np.column_stack([np.cross(second, axis), second, axis])
        frame = np.eye(4)
        frame[:3, :3] = directions / np.linalg.norm(directions, axis=0)
        frame[:3, 3] = origin * self._unit_of(self._entities[representation]) / _MILLIMETRE
        return frame


def _numbers(entity: _Entity) -> np.ndarray:
    """The coordinates of a point or a direction."""
    return np.array(entity.text.rpartition("(")[2].partition(")")[0].split(","), dtype=float)
