"""A reader for the input files of Abaqus and CalculiX.

meshio knows no heat or pore-pressure element, misplaces sets, and ignores parts and instances.
"""

import copy
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from .._mesh.raw import KINDS, RawMesh, facets_of, kind_of, unsupported
from .._system.errors import InputError, located, shorten
from .._system.files import read_text
from .._system.notices import Notice, note, warning
from .collector import FACET_KINDS, Collector, indices

_PLANE = r"(?:CPEG?|CPS|CGAX|CAX|DCAX|DCCAX|DCC2D|DC2D|AC2D|ACAX|M3D|R3D|SFM3D|STRI|DS|S)"
_SOLID = r"(?:C3D|DC3D|DCC3D|AC3D|F3D|Q3D)"
_SHAPES = {
    2: {3: "triangle", 6: "triangle", 4: "quadrilateral", 8: "quadrilateral", 9: "quadrilateral"}
}
_SHAPES[3] = {
    4: "tetrahedron",
    10: "tetrahedron",
    5: "pyramid",
    6: "prism",
    15: "prism",
    8: "hexahedron",
    20: "hexahedron",
}
# These make or move nodes and elements, so ignoring them would misread the mesh.
_GENERATORS = {"NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "SYSTEM", "PARAMETER"}
_TIES = {"TIE", "EQUATION", "MPC", "CONTACT PAIR", "EMBEDDED ELEMENT"}
_SILENT = {"HEADING", "PREPRINT", "ASSEMBLY", "END ASSEMBLY"}
_DEEPEST_INCLUDE = 8

type Card = tuple[str, dict[str, str], list[str]]


@dataclass
class _Part:
    """Nodes and elements under the file's own labels, with sets of (instance, label) pairs."""

    nodes: dict[int, list[float]] = field(default_factory=dict)
    elements: dict[int, tuple[str, list[int]]] = field(default_factory=dict)
    sets: dict[str, dict[str, list[tuple[str, int]]]] = field(
        default_factory=lambda: defaultdict(lambda: defaultdict(list))
    )
    surfaces: dict[str, list[tuple[str, int, str]]] = field(
        default_factory=lambda: defaultdict(list)
    )


def read(path: Path) -> RawMesh:
    """The mesh of an input file, with the files that it includes."""
    return parse(_text(path, 0))


def _text(path: Path, depth: int) -> str:
    def included(match: re.Match[str]) -> str:
        if depth == _DEEPEST_INCLUDE:
            raise InputError("its files include each other without end; remove the loop")
        name = match[2].strip().strip('"').replace("\\", "/")
        with located(name):
            text = _text(path.parent / name, depth + 1)
        return text if match[1].upper().startswith("*INCLUDE") else f"{match[1]}{match[3]}\n{text}"

    return re.sub(
        r"(?im)^(\*(?:include|node|element)\b[^\n]*?), *input *=([^,\n]*)(.*)$",
        included,
        read_text(path),
    )


def _cards(text: str) -> Iterator[Card]:
    text = re.sub(r"(?m)^[ \t]*\*\*.*", "", text)
    for chunk in re.split(r"(?m)^[ \t]*\*", text)[1:]:
        head, *lines = re.sub(r"\A(.*), *\n(?=\s*[A-Za-z][\w ]*=)", r"\1,", chunk).split("\n")
        keyword, *options = re.findall(r'(?:"[^"]*"|[^,])+', head) or [""]
        pairs = (option.partition("=") for option in options)
        settings = {key.strip().upper(): value.strip().strip('"') for key, _, value in pairs}
        yield " ".join(keyword.upper().split()), settings, [line for line in lines if line.strip()]


def _words(line: str) -> list[str]:
    return [word.strip().strip('"') for word in line.split(",") if word.strip()]


def _reals(line: str) -> list[float]:
    return [
        float(word.lower().replace("d", "e").strip() or 0)
        for word in line.strip().rstrip(",").split(",")
    ]


def parse(text: str) -> RawMesh:
    """The mesh in the text of an input file."""
    reader = _Reader()
    for keyword, settings, lines in _cards(text):
        try:
            reader.card(keyword, settings, lines)
        except InputError:
            raise
        except (ValueError, KeyError, IndexError, OverflowError) as error:
            raise InputError(
                f"*{keyword} cannot be read ({shorten(str(error))}); is the file damaged?"
            ) from None
    return reader.finish()


class _Reader:
    def __init__(self) -> None:
        self._top = self._current = _Part()
        self._parts: dict[str, _Part] = {}
        self._instances: dict[str, tuple[str, _Part, list[list[float]]]] = {"": ("", self._top, [])}
        self._spelling: dict[str, str] = {}
        self._ignored: dict[str, None] = {}
        self._notices: list[Notice] = []
        self._open: list[str] = []

    def _name(self, name: str) -> str:
        """Names ignore letter case, and keep their first spelling."""
        return self._spelling.setdefault(name.upper(), name)

    def card(self, keyword: str, settings: dict[str, str], lines: list[str]) -> None:
        part = self._current
        if keyword in _GENERATORS and (lines or keyword != "SYSTEM"):
            raise InputError(
                f"*{keyword} is not supported; write the nodes and elements out in full"
            )
        if keyword in ("PART", "INSTANCE", "ASSEMBLY"):
            self._open.append(keyword)
        elif keyword in ("END PART", "END INSTANCE", "END ASSEMBLY"):
            self._open.remove(keyword[4:])
            self._current = self._top
        if keyword == "PART":
            self._current = self._parts[settings["NAME"].upper()] = _Part()
        elif keyword == "INSTANCE":
            self._current = copy.deepcopy(self._parts[settings["PART"].upper()])
            self._instances[settings["NAME"].upper()] = (
                settings["NAME"],
                self._current,
                [*map(_reals, lines)],
            )
        elif keyword == "NODE":
            if settings.get("SYSTEM", "R").upper() != "R":
                raise InputError("its nodes are not in Cartesian coordinates; write them as such")
            rows = {int(row[0]): [*row[1:], 0, 0][:3] for row in map(_reals, lines)}
            if any(len(row) < 3 for row in rows.values()):
                raise InputError("a node has no coordinates; is the file cut short?")
            part.nodes |= rows
            self._extend("NSET", settings, [("", label) for label in rows])
        elif keyword == "ELEMENT":
            self._elements(settings, lines)
        elif keyword in ("NSET", "ELSET"):
            self._extend(keyword, settings, self._listed(keyword, settings, lines))
        elif keyword == "SURFACE":
            self._surface(settings, lines)
        elif keyword in _TIES:
            self._notices.append(
                warning(f"*{keyword} is ignored, so the sides that it joins are boundaries.")
            )
        elif keyword not in _SILENT and not keyword.startswith("END "):
            self._ignored[f"*{keyword}"] = None

    def _extend(self, kind: str, settings: dict[str, str], members: list[tuple[str, int]]) -> None:
        if kind in settings:
            self._current.sets[kind][self._name(settings[kind])] += members

    def _elements(self, settings: dict[str, str], lines: list[str]) -> None:
        title = settings["TYPE"].upper()
        if match := re.fullmatch(r"(?:(?:T[23]|DC1|R2)D([23])|B[23]([12]))[A-Z]*", title):
            count = int(match[1] or int(match[2]) + 1)
            kind = "line"
        elif match := re.fullmatch(rf"(?:({_SOLID})|{_PLANE})(\d\d?)[A-Z]*\d?", title):
            count = int(match[2]) if title != "STRI65" else 6
            if count not in (shapes := _SHAPES[3 if match[1] else 2]):
                raise unsupported(title)
            kind = kind_of(shapes[count], count)
        else:
            self._notices.append(
                warning(f"Elements of type {title} are no cells, and were left out.")
            )
            labels = [int(_words(line)[0]) for line in lines]
            self._current.elements |= dict.fromkeys(labels, ("", []))
            return self._extend("ELSET", settings, [("", label) for label in labels])
        numbers = [int(word) for line in lines for word in _words(line)]
        if len(numbers) % (count + 1):
            raise InputError(
                f"an element of type {title} does not have {count} nodes; is the file cut short?"
            )
        rows = [numbers[i : i + count + 1] for i in range(0, len(numbers), count + 1)]
        self._current.elements |= {
            r[0]: (kind, [r[1], r[-1]] if kind == "line" else r[1:]) for r in rows
        }
        self._extend("ELSET", settings, [("", row[0]) for row in rows])

    def _members(self, kind: str, word: str, instance: str = "") -> list[tuple[str, int]]:
        """What a word in a list stands for: a label or a set, perhaps of an instance."""
        prefix, _, rest = word.rpartition(".")
        if prefix.upper() in self._instances and prefix:
            instance, word = prefix.upper(), rest
        if word.isdecimal():
            return [(instance, int(word))]
        sets = (self._instances[instance][1] if instance else self._current).sets[kind]
        if self._name(word) not in sets:
            raise InputError(f"the set {shorten(word)} is used but not defined; define it first")
        return [(own or instance, label) for own, label in sets[self._name(word)]]

    def _listed(
        self, kind: str, settings: dict[str, str], lines: list[str]
    ) -> list[tuple[str, int]]:
        instance = settings.get("INSTANCE", "").upper()
        part = self._instances[instance][1] if instance else self._current
        if "GENERATE" in settings:
            ranges = [[*map(int, _words(line)), 1][:3] for line in lines]
            known = part.nodes if kind == "NSET" else part.elements
            spans = [range(first, last + 1, step) for first, last, step in ranges]
            return [(instance, label) for label in known if any(label in span for span in spans)]
        if kind == "NSET" and "ELSET" in settings:
            chosen = self._members("ELSET", settings["ELSET"], instance)
            return [
                (i, n)
                for i, e in chosen
                for n in (self._instances[i][1] if i else part).elements[e][1]
            ]
        return [
            member
            for line in lines
            for word in _words(line)
            for member in self._members(kind, word, instance)
        ]

    def _surface(self, settings: dict[str, str], lines: list[str]) -> None:
        name, kind = self._name(settings["NAME"]), settings.get("TYPE", "ELEMENT").upper()
        for first, *rest in map(_words, lines):
            if kind == "NODE":
                self._current.sets["NSET"][name] += self._members("NSET", first)
            elif kind == "ELEMENT" and rest and re.fullmatch(r"[SE][1-6]", face := rest[0].upper()):
                self._current.surfaces[name] += [
                    (*member, face) for member in self._members("ELSET", first)
                ]
            else:
                self._notices.append(
                    warning(f"The surface {name} names no faces of cells, and was left out.")
                )

    def finish(self) -> RawMesh:
        if self._open:
            raise InputError(f"*{self._open[-1]} is never ended; is the file cut short?")
        if len(self._instances) == 1:  # parts with no assembly stand where they were drawn
            self._instances |= {name: (name, part, []) for name, part in self._parts.items()}
        # Every node and element is known by its instance's place in the list, and its label.
        place = {name: index << 40 for index, name in enumerate(self._instances)}
        parts = {name: part for name, (_, part, _) in self._instances.items()}
        if any(not 0 <= n < 1 << 40 for p in parts.values() for n in (*p.nodes, *p.elements)):
            raise InputError("a label is out of range; is the file damaged?")
        labels = np.array([place[i] + n for i, p in parts.items() for n in p.nodes], dtype=np.int64)
        mesh = Collector(
            np.vstack([_placed(part, moves) for _, part, moves in self._instances.values()])
        )

        def element(instance: str, label: int) -> tuple[str, list[int]]:
            if label not in parts[instance].elements:
                raise InputError(
                    f"the element {label} is used but not defined; is the file cut short?"
                )
            kind, nodes = parts[instance].elements[label]
            return kind, [place[instance] + min(abs(node), (1 << 40) - 1) for node in nodes]

        def add(members: list[tuple[str, list[int]]], group: str | int) -> None:
            for kind in dict.fromkeys(kind for kind, _ in members if kind):
                nodes = np.array([nodes for own, nodes in members if own == kind], dtype=np.int64)
                mesh.add(kind, indices(labels, nodes, "node"), group)

        for key, (title, part, _) in self._instances.items():
            add([element(key, label) for label in part.elements], title or -1)
        for key, part in parts.items():
            for name, members in part.sets["ELSET"].items():
                add(
                    [
                        element(own or key, label)
                        for own, label in members
                        if not name.startswith("_")
                    ],
                    name,
                )
            for name, faces in part.surfaces.items():
                add([_face(*element(own or key, label), face) for own, label, face in faces], name)
        node_sets: dict[str, list[int]] = defaultdict(list)
        for key, part in parts.items():
            for name, members in part.sets["NSET"].items():
                node_sets[name] += [
                    place[own or key] + min(label, (1 << 40) - 1) for own, label in members
                ]
        for name, nodes in node_sets.items():
            if not name.startswith("_") and 0 < len(set(nodes)) < len(labels):
                mesh.add_nodes(name, indices(labels, np.array(nodes, dtype=np.int64), "node"))
        mesh.notices += self._notices
        if self._ignored:
            mesh.notices.append(
                note(
                    "Only the mesh and its sets are read, "
                    f"and not {', '.join(list(self._ignored)[:12])}."
                )
            )
        return mesh.finish()


def _face(kind: str, nodes: list[int], face: str) -> tuple[str, list[int]]:
    facets = facets_of(kind) if kind and KINDS[kind][0] != "interval" else []
    if int(face[1]) > len(facets):
        raise InputError(f"an element has no face {face}; correct the surface")
    vertices = list(dict.fromkeys(nodes[i] for i in facets[int(face[1]) - 1]))
    return FACET_KINDS.get(len(vertices), ""), vertices


def _placed(part: _Part, moves: list[list[float]]) -> np.ndarray:
    """An instance's nodes, translated and then rotated about an axis."""
    from scipy.spatial.transform import Rotation

    x = np.array(list(part.nodes.values()), dtype=float).reshape(-1, 3)
    for move in map(np.array, moves):
        if len(move) <= 3:
            x = x + np.pad(move, (0, 3 - len(move)))
        elif (
            len(move) == 7
            and np.isfinite(move).all()
            and (length := np.linalg.norm(move[3:6] - move[:3]))
        ):
            turn = Rotation.from_rotvec(np.radians(move[6]) * (move[3:6] - move[:3]) / length)
            x = (x - move[:3]) @ turn.as_matrix().T + move[:3]
        else:
            raise InputError("an instance has no proper translation or rotation; correct it")
    return x
