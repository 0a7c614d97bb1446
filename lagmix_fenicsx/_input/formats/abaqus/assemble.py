"""From the instances of a model to one mesh."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from ...._mesh.raw import UNTAGGED, RawMesh
from ...._system.errors import InputError
from ..collector import FACET_KINDS, Collector
from ..mesh_file import Ledger, MeshFile
from .cards import cards, whole_text
from .elements import side
from .model import Instance, Member, Model

# Our kind of an element or of one of its sides, and the mesh's numbers of its nodes.
type Block = tuple[str, list[int]]


def read(file: MeshFile) -> RawMesh:
    """The mesh of an input file, with the files that it includes."""
    model = Model(file.ledger)
    for card in cards(whole_text(file.path)):
        model.apply(card)
    model.close()
    assembly = _Assembly(model.instances, file.ledger)
    assembly.add_elements()
    assembly.add_sets_and_surfaces()
    assembly.add_node_sets()
    axisymmetric = _is_axisymmetric(model, file.ledger)
    if axisymmetric and b"written by meshio" in file.content[:200]:
        axisymmetric = False
        file.ledger.warn(
            "meshio wrote this file, and it gives all quadrilaterals an axisymmetric type, so that "
            "type was ignored. For a body of revolution, write axisymmetric = true."
        )
    return replace(assembly.mesh.finish(), axisymmetric=axisymmetric)


def _is_axisymmetric(model: Model, ledger: Ledger) -> bool:
    """Whether the cells are axisymmetric. Plane cells of several thicknesses get a warning."""
    families = set()
    for instance in model.instances.values():
        families |= {element.type.family for element in instance.part.elements.values()}
    if "axisymmetric" in families:
        if families & {"solid", "plane", "shell"}:
            raise InputError("it mixes axisymmetric elements with others; give all cells one kind")
        return True
    if "solid" not in families:
        ledger.ignore_thicknesses(model.thicknesses)
    return False


class _Assembly:
    """The mesh, in which the nodes of all instances are numbered through."""

    def __init__(self, instances: dict[str, Instance], ledger: Ledger):
        self._instances = instances
        self._numbers: dict[tuple[str, int], int] = {}
        for name, instance in instances.items():
            for label in instance.part.nodes:
                self._numbers[name, label] = len(self._numbers)
        self.mesh = Collector(np.vstack([_placed(each) for each in instances.values()]), ledger)

    def _node(self, instance: str, label: int) -> int:
        if (instance, label) not in self._numbers:
            raise InputError(f"the node {label} is used but not defined; is the file cut short?")
        return self._numbers[instance, label]

    def _block(self, member: Member, home: str, face: str | None = None) -> Block:
        """An element or one of its faces. `home` is the instance in which it was named."""
        instance = member.instance or home
        element = self._instances[instance].part.element(member.label)
        nodes = [self._node(instance, label) for label in element.nodes]
        if face is None or not nodes:
            return element.type.kind, nodes
        kind, positions = side(element.type, face)
        nodes = [nodes[position] for position in positions]
        if kind == element.type.kind:
            return kind, nodes
        vertices = list(dict.fromkeys(nodes))  # a collapsed element repeats a vertex
        return FACET_KINDS.get(len(vertices), ""), vertices

    def _add(self, blocks: list[Block], group: str | int) -> None:
        by_kind = defaultdict(list)
        for kind, nodes in blocks:
            by_kind[kind].append(nodes)
        by_kind.pop("", None)
        for kind, rows in by_kind.items():
            self.mesh.add(kind, np.array(rows), group)
        if not by_kind and blocks and isinstance(group, str):
            self.mesh.ledger.found("set", [group])

    def add_elements(self) -> None:
        """Add all elements, as a region for each instance."""
        for name, (title, part, _) in self._instances.items():
            blocks = [self._block(Member("", label), name) for label in part.elements]
            self._add(blocks, title or UNTAGGED)

    def add_sets_and_surfaces(self) -> None:
        for home, instance in self._instances.items():
            for name, members in instance.part.sets["ELSET"].items():
                if name.startswith("_") or not members:  # Abaqus/CAE names its own sets so
                    self.mesh.ledger.found("set", [name])
                else:
                    self._add([self._block(member, home) for member in members], name)
            for name, faces in instance.part.surfaces.items():
                self._add([self._block(member, home, face) for member, face in faces], name)

    def add_node_sets(self) -> None:
        sets = defaultdict[str, set[int]](set)
        for home, instance in self._instances.items():
            for name, members in instance.part.sets["NSET"].items():
                keys = {(own or home, label) for own, label in members}
                sets[name] |= {self._numbers[key] for key in keys if key in self._numbers}
                if missing := [label for own, label in keys if (own, label) not in self._numbers]:
                    self.mesh.ledger.warn(
                        f"The node set {name} has undefined nodes, such as {min(missing)}."
                    )
        for name, nodes in sets.items():
            if name.startswith("_") or len(nodes) in (0, len(self._numbers)):
                self.mesh.ledger.found("node set", [name])
            else:
                self.mesh.add_nodes(name, np.array(sorted(nodes)))


def _placed(instance: Instance) -> np.ndarray:
    """An instance's nodes, translated and then rotated about an axis through two points."""
    from scipy.spatial.transform import Rotation

    points = np.array(list(instance.part.nodes.values()), dtype=float).reshape(-1, 3)
    for move in map(np.array, instance.moves):
        if len(move) <= 3:
            points = points + np.pad(move, (0, 3 - len(move)))
            continue
        if len(move) != 7 or not np.isfinite(move).all() or np.all(move[:3] == move[3:6]):
            raise InputError("an instance has no proper translation or rotation; correct it")
        start, axis, degrees = move[:3], move[3:6] - move[:3], move[6]
        turn = Rotation.from_rotvec(np.radians(degrees) * axis / np.linalg.norm(axis))
        points = (points - start) @ turn.as_matrix().T + start
    return points
