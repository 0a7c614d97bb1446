"""The parts, instances, sets and surfaces that the cards of a file define."""

import math
from collections import defaultdict
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from ...._system.errors import InputError, shorten
from ..collector import check_cell_count
from ..mesh_file import OWN_DATA, VARYING_THICKNESS, Ledger, refusal
from .cards import Card, words
from .elements import ElementType, element_type

# The keywords that are used, with the options that are used or that change nothing here.
_OPTIONS = {
    "PART": ("NAME",),
    "ASSEMBLY": ("NAME",),
    "INSTANCE": ("NAME", "PART"),
    "NODE": ("NSET", "SYSTEM"),
    "ELEMENT": ("TYPE", "ELSET"),
    "NSET": ("NSET", "ELSET", "INSTANCE", "GENERATE", "INTERNAL", "UNSORTED"),
    "ELSET": ("ELSET", "INSTANCE", "GENERATE", "INTERNAL", "UNSORTED"),
    "SURFACE": ("NAME", "TYPE", "INTERNAL"),
}
_ENDS = ("END PART", "END INSTANCE", "END ASSEMBLY")
_MAKES_OR_MOVES_NODES = (
    *("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "SYSTEM", "PARAMETER", "IMPORT"),
    *("IMPERFECTION", "SYMMETRIC MODEL GENERATION"),
)
_LINKS = (
    *("EQUATION", "MPC", "CONTACT PAIR", "CONTACT", "EMBEDDED ELEMENT", "COUPLING"),
    *("KINEMATIC COUPLING", "DISTRIBUTING COUPLING", "SHELL TO SOLID COUPLING", "FASTENER"),
    *("CYCLIC SYMMETRY MODEL", "CAVITY DEFINITION"),
)
# The file's own data for heat or seepage, which the case file has to give again.
_PHYSICS = (
    *("CONDUCTIVITY", "PERMEABILITY", "ELECTRICAL CONDUCTIVITY", "DIFFUSIVITY", "CFLUX", "DFLUX"),
    *("DSFLUX", "FILM", "SFILM", "RADIATE", "SRADIATE", "FLOW", "SFLOW", "DFLOW", "DSFLOW"),
    *("CFILM", "CRADIATE", "CFLOW", "CECURRENT", "DECURRENT", "DSECURRENT", "CECHARGE"),
    *("DECHARGE", "DSECHARGE", "DIELECTRIC", "HEAT GENERATION", "GAP CONDUCTANCE"),
)
# The degrees of freedom of pore pressure, electric potential and temperature.
_SCALAR_FREEDOMS = ("8", "9", "11")
_SECTIONS = ("SOLID SECTION", "SHELL SECTION", "MEMBRANE SECTION")
# With these options, a section takes its thickness from the nodes or from a table.
_VARYING_THICKNESS = {"NODAL THICKNESS", "SHELL THICKNESS", "MEMBRANE THICKNESS"}
_CONSEQUENCES = {
    "MODEL CHANGE": "all elements take part",
    "MASS FLOW RATE": "no heat is carried by a moving fluid",
}
# Blanks in a keyword mean nothing, so *SOLIDSECTION is *SOLID SECTION.
_WITH_BLANKS = {
    keyword.replace(" ", ""): keyword
    for keyword in (
        *(*_ENDS, *_MAKES_OR_MOVES_NODES, *_LINKS, *_PHYSICS, *_SECTIONS, *_CONSEQUENCES),
        "NODAL THICKNESS",
    )
}


class Member(NamedTuple):
    """A node or an element, by its label in an instance. No instance means the set's own."""

    instance: str
    label: int


class Element(NamedTuple):
    """An element, with the labels of its nodes."""

    type: ElementType
    nodes: list[int]


@dataclass
class Part:
    """Nodes and elements under the file's own labels.

    Attributes:
        sets: The members of each set, by its kind ("NSET" or "ELSET") and its name.
        surfaces: The elements of each surface, with the labels of their faces.
    """

    nodes: dict[int, list[float]] = field(default_factory=dict)
    elements: dict[int, Element] = field(default_factory=dict)
    sets: dict[str, dict[str, list[Member]]] = field(
        default_factory=lambda: {"NSET": defaultdict(list), "ELSET": defaultdict(list)}
    )
    surfaces: dict[str, list[tuple[Member, str]]] = field(default_factory=lambda: defaultdict(list))

    def copy(self) -> "Part":
        """The part for an instance, which may add to it."""
        part = Part(dict(self.nodes), dict(self.elements))
        for kind, sets in self.sets.items():
            part.sets[kind] |= {name: list(members) for name, members in sets.items()}
        part.surfaces |= {name: list(faces) for name, faces in self.surfaces.items()}
        return part

    def element(self, label: int) -> Element:
        if label not in self.elements:
            raise InputError(f"the element {label} is used but not defined; is the file cut short?")
        return self.elements[label]


class Instance(NamedTuple):
    """A part as it is placed: translated by three numbers, and then rotated by seven."""

    title: str
    part: Part
    moves: list[list[float]]


class Model:
    """What the cards have defined so far.

    Attributes:
        instances: By their names in capitals. What stands outside all parts has the name "".
        thicknesses: Those that the sections give to 2D elements.
    """

    def __init__(self, ledger: Ledger):
        self._current = Part()
        self.instances = {"": Instance("", self._current, [])}
        self.thicknesses: set[float] = set()
        self._parts: dict[str, Part] = {}
        self._spelling: dict[str, str] = {}
        self._open: list[str] = []
        self._placed_cells = 0
        self._ledger = ledger

    def apply(self, card: Card) -> None:
        """Use a card, or list it, or refuse it."""
        keyword = _WITH_BLANKS.get(card.keyword.replace(" ", ""), card.keyword)
        card = replace(card, keyword=keyword)
        self._ledger.found("keyword", [f"*{keyword}"])
        if keyword not in (*_OPTIONS, *_ENDS):
            self._pass_over(card)
            return
        self._ledger.used("keyword", [f"*{keyword}"])
        others = [name for name in card.options if name not in _OPTIONS.get(keyword, ())]
        self._ledger.found("option", (f"{name} of *{keyword}" for name in others))
        if keyword == "NODE":
            self._add_nodes(card)
        elif keyword == "ELEMENT":
            self._add_elements(card)
        elif keyword in ("NSET", "ELSET"):
            self._current.sets[keyword][self._name(card.option(keyword))] += self._listed(card)
        elif keyword == "SURFACE":
            self._add_surface(card)
        elif keyword in _ENDS:
            self._end(keyword.removeprefix("END "))
        else:
            self._begin(card)

    def close(self) -> None:
        """Check that the file is whole."""
        if self._open:
            raise InputError(f"*{self._open[-1]} is never ended; is the file cut short?")
        if len(self.instances) == 1:  # parts with no assembly stand where they were drawn
            self.instances |= {name: Instance(name, part, []) for name, part in self._parts.items()}
            self._ledger.used("part", self._parts)

    def _pass_over(self, card: Card) -> None:
        keyword = card.keyword
        if keyword in _MAKES_OR_MOVES_NODES and (card.lines or keyword != "SYSTEM"):
            remedy = "write the nodes and elements out in full"
            raise refusal("keyword", f"*{keyword}", "makes or moves nodes", remedy)
        if keyword == "TIE":
            remedy = "merge the nodes of the tied sides, or remove it if nothing flows there"
            raise refusal("keyword", "*TIE", "joins sides that share no nodes", remedy)
        if keyword in _LINKS:
            self._ledger.ignore_link(f"*{keyword}")
        elif keyword in _CONSEQUENCES:
            self._ledger.warn(f"*{keyword} is ignored, so {_CONSEQUENCES[keyword]}.")
        elif keyword in _PHYSICS or _fixes_a_scalar(card):
            self._ledger.add([OWN_DATA])
        elif keyword == "NODAL THICKNESS" or _VARYING_THICKNESS & set(card.options):
            self._ledger.add([VARYING_THICKNESS])
        elif keyword in _SECTIONS and "COMPOSITE" not in card.options:
            given = [card.reals(words(line)[0])[0] for line in card.lines[:1]]
            self.thicknesses.add(given[0] if given else 1.0)

    def _name(self, name: str) -> str:
        """Names ignore letter case, and keep their first spelling."""
        return self._spelling.setdefault(name.upper(), name)

    def _begin(self, card: Card) -> None:
        self._open.append(card.keyword)
        if card.keyword == "PART":
            self._current = self._parts[card.option("NAME").upper()] = Part()
            self._ledger.found("part", [card.option("NAME").upper()])
        elif card.keyword == "INSTANCE":
            title, part = card.option("NAME"), card.option("PART").upper()
            if part not in self._parts:
                raise InputError(
                    f"the part {shorten(part)} is used but not defined; define it first"
                )
            self._ledger.used("part", [part])
            self._placed_cells += len(self._parts[part].elements)
            check_cell_count(self._placed_cells)
            self._current = self._parts[part].copy()
            moves = [card.reals(line) for line in card.lines]
            self.instances[title.upper()] = Instance(title, self._current, moves)

    def _end(self, keyword: str) -> None:
        if keyword not in self._open:
            raise InputError(f"*END {keyword} has no *{keyword} before it; is the file damaged?")
        self._open.remove(keyword)
        self._current = self.instances[""].part

    def _add_to_own_set(self, kind: str, card: Card, labels: list[int]) -> None:
        if kind in card.options:
            members = [Member("", label) for label in labels]
            self._current.sets[kind][self._name(card.options[kind])] += members

    def _add_nodes(self, card: Card) -> None:
        if card.options.get("SYSTEM", "R").upper() != "R":
            raise InputError("its nodes are not in Cartesian coordinates; write them as such")
        labels = []
        for line in card.lines:
            label, *coordinates = card.reals(line)
            if not math.isfinite(label):
                raise card.damaged(line, "a label and coordinates")
            labels.append(int(label))
            self._current.nodes[int(label)] = [*coordinates, 0, 0, 0][:3]  # zero by default
        self._add_to_own_set("NSET", card, labels)

    def _add_elements(self, card: Card) -> None:
        kind = element_type(card.option("TYPE").upper())
        if "OFFSET" in card.options:
            raise refusal("option", "OFFSET", "makes nodes", "write the elements out in full")
        if kind.title.startswith("DC1D"):
            self._ledger.warn(
                f"Elements of type {kind.title} conduct along their length, which is ignored. "
                "To allow for it, mesh them as thin regions."
            )
        if kind.family == "other":
            self._ledger.warn(f"Elements of type {kind.title} are no cells, and were left out.")
            rows = [card.integers(words(line)[0]) for line in card.lines]
        else:
            rows = _element_rows(card, kind, self._ledger)
        for label, *nodes in rows:
            if kind.family == "line":
                nodes = [nodes[0], nodes[-1]]
            self._current.elements[label] = Element(kind, nodes)
        self._add_to_own_set("ELSET", card, [row[0] for row in rows])

    def _part_of(self, instance: str) -> Part:
        if instance and instance not in self.instances:
            raise InputError(f"the instance {shorten(instance)} is not defined; define it first")
        return self.instances[instance].part if instance else self._current

    def _members(self, kind: str, word: str, instance: str = "") -> list[Member]:
        """What a word in a list stands for: a label or a set, perhaps of an instance."""
        prefix, _, rest = word.rpartition(".")
        if prefix and prefix.upper() in self.instances:
            instance, word = prefix.upper(), rest
        if word.isdecimal():
            return [Member(instance, int(word))]
        sets = self._part_of(instance).sets[kind]
        if self._name(word) not in sets:
            raise InputError(f"the set {shorten(word)} is used but not defined; define it first")
        # Each member counts once, or sets that list each other would double without end.
        distinct = dict.fromkeys(sets[self._name(word)])
        return [Member(own or instance, label) for own, label in distinct]

    def _listed(self, card: Card) -> list[Member]:
        """The members that a card *NSET or *ELSET adds to its set."""
        kind, instance = card.keyword, card.options.get("INSTANCE", "").upper()
        part, members = self._part_of(instance), list[Member]()
        if "GENERATE" in card.options:
            known = part.nodes if kind == "NSET" else part.elements
            for span in (_span(card, line) for line in card.lines):
                # A span may be far longer than the part, or one of thousands of short ones.
                candidates = known if span[len(known) :] else span
                members += [Member(instance, n) for n in candidates if n in known and n in span]
            return members
        if kind == "NSET" and "ELSET" in card.options:
            for own, label in self._members("ELSET", card.options["ELSET"], instance):
                members += [Member(own, node) for node in self._part_of(own).element(label).nodes]
            return members
        for line in card.lines:
            for word in words(line):
                members += self._members(kind, word, instance)
        return members

    def _add_surface(self, card: Card) -> None:
        name, kind = self._name(card.option("NAME")), card.options.get("TYPE", "ELEMENT").upper()
        rows = [words(line) for line in card.lines]
        is_derived = "COMBINE" in card.options or "CROP" in card.options
        if kind == "NODE" and not is_derived:
            for row in rows:
                self._current.sets["NSET"][name] += self._members("NSET", row[0])
        elif kind == "ELEMENT" and not is_derived and all(len(row) > 1 for row in rows):
            for first, face, *_ in rows:
                members = self._members("ELSET", first)
                self._current.surfaces[name] += [(member, face.upper()) for member in members]
        else:
            self._ledger.warn(f"The surface {name} names no faces of cells, and was left out.")


def _fixes_a_scalar(card: Card) -> bool:
    """Whether a card prescribes a temperature or the like, and not only displacements."""
    if card.keyword != "BOUNDARY":
        return False
    return any(word in _SCALAR_FREEDOMS for line in card.lines for word in words(line)[1:3])


def _element_rows(card: Card, kind: ElementType, ledger: Ledger) -> list[list[int]]:
    """The label and the nodes of each element. One element may take several lines."""
    rows, width = [card.integers(line) for line in card.lines], 1 + kind.nodes
    if len({len(row) for row in rows}) == 1 and len(rows[0]) > width:
        if kind.family != "line":  # a beam's further node only turns its section
            ledger.warn(
                f"Elements of type {kind.title} list {len(rows[0]) - 1} nodes. "
                f"As in CalculiX, the first {kind.nodes} are used."
            )
        return [row[:width] for row in rows]
    numbers = [number for row in rows for number in row]
    if len(numbers) % width or any(len(row) > width for row in rows):
        raise InputError(
            f"an element of type {kind.title} does not have {kind.nodes} nodes; "
            "is the file cut short?"
        )
    return [numbers[start : start + width] for start in range(0, len(numbers), width)]


def _span(card: Card, line: str) -> range:
    numbers = card.integers(line)
    if len(numbers) not in (2, 3) or numbers[2:] == [0]:
        raise card.damaged(line, "a first label, a last label and a step")
    return range(numbers[0], numbers[1] + 1, *numbers[2:])
