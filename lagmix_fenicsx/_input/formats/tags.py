"""Regions and boundaries that a cell field or a second file holds."""

import re
from dataclasses import replace

import numpy as np

from ..._mesh.base import PRIVATE, place
from ..._mesh.raw import UNTAGGED, Block, RawMesh, vertex_count
from ..._system.errors import InputError, unknown
from ..._system.notices import note

# Cell fields that hold group numbers, best first, in lower case and without separators.
_USUAL = (
    *("gmshphysical", "meditref", "material", "attribute", "region", "nametoread"),
    *("cellentityids", "materialids", "celltags", "nastranref", "netgenindex", "su2tag"),
    *("matid", "materialid", "materials", "regionid", "regions", "subdomains", "subdomain"),
    *("subdomainid", "blockid", "elementblockids", "physical", "physicalids", "markers", "marker"),
    *("cellmarkers", "tags", "tag", "zone", "avsucdmaterial", "tetgenref", "ugridref"),
)
# Two files have the same node if its positions agree to six digits of the mesh's size.
_SAME_NODE = 1e-6


def from_field(raw: RawMesh, name: str | None) -> RawMesh:
    """The mesh with the groups of the named field, or of a usual one if it has no groups yet.

    A notice says which field gave the groups, and which others the case may use.
    """
    field = _usual_field(raw) if name is None else _named_field(raw, name)
    sentences = []
    if field is not None:
        raw = _tagged_by(raw, field)
        sentences.append(f"The cell field {field} numbers the regions.")
    if others := [other for other in _fields(raw) if other != field]:
        sentences.append(
            f"These cell fields count only if the case names them: {', '.join(others)}."
        )
    if not sentences:
        return raw
    return replace(raw, notices=(*raw.notices, note(" ".join(sentences))))


def _fields(raw: RawMesh) -> list[str]:
    names = dict.fromkeys(name for block in raw.blocks for name in block.fields)
    return [name for name in names if not name.startswith(PRIVATE)]


def _plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())


def _holds_whole_numbers(raw: RawMesh, field: str) -> bool:
    arrays = [block.fields[field] for block in raw.blocks if field in block.fields]
    return all(array.shape[1] == 1 and not np.any(np.nan_to_num(array) % 1) for array in arrays)


def _has_groups(blocks: list[Block]) -> bool:
    return any(np.any(block.tags != UNTAGGED) for block in blocks)


def _usual_field(raw: RawMesh, or_only_one: bool = False) -> str | None:
    """The field that most likely numbers the groups, unless the mesh has groups already."""
    if _has_groups(raw.blocks):
        return None
    by_plain_name = {_plain(name): name for name in _fields(raw)}
    candidates = [by_plain_name[key] for key in _USUAL if key in by_plain_name]
    if or_only_one and len(_fields(raw)) == 1:
        candidates = _fields(raw)
    return next((name for name in candidates if _holds_whole_numbers(raw, name)), None)


def _named_field(raw: RawMesh, name: str) -> str:
    fields = _fields(raw)
    if name not in fields:
        name = next((field for field in fields if _plain(field) == _plain(name)), name)
    if name not in fields:
        raise unknown("cell field", name, fields)
    if not _holds_whole_numbers(raw, name):
        raise InputError(f"the field {name!r} does not hold whole numbers; name one that does")
    return name


def _tagged_by(raw: RawMesh, field: str) -> RawMesh:
    """The mesh whose cells take their groups from a field, as do facets that have none."""
    dim, blocks = max(block.dim for block in raw.blocks), []
    for block in raw.blocks:
        if field in block.fields and (block.dim == dim or not _has_groups([block])):
            numbers = np.nan_to_num(block.fields[field][:, 0], nan=UNTAGGED)
            block = replace(block, tags=numbers.astype(np.int64))
        blocks.append(block)
    names = {key: numbers for key, numbers in raw.names.items() if key[0] != dim}
    return replace(raw, blocks=blocks, names=names)


def merged(raw: RawMesh, other: RawMesh, title: str) -> RawMesh:
    """The mesh with the groups of a second file. If it has none, it is one group of this title."""
    dim = max((block.dim for block in raw.blocks), default=0)
    field = _usual_field(other, or_only_one=True)
    if field is not None:
        other = _tagged_by(other, field)
    blocks = [block for block in other.blocks if block.dim >= dim - 1]
    if not blocks or not raw.blocks:
        raise InputError("it holds no cells or facets of this mesh; name a file of boundary facets")
    names = raw.names | other.names
    if not _has_groups(blocks):
        own_dim = min(block.dim for block in blocks)
        taken = [int(block.tags.max()) for block in raw.blocks if block.dim == own_dim]
        number = max([0, *taken]) + 1
        blocks = [block for block in blocks if block.dim == own_dim]
        blocks = [replace(block, tags=np.full(len(block.tags), number)) for block in blocks]
        names[own_dim, title] = (number,)
    numbers = _same_nodes(raw, other, blocks)
    added = [Block(block.kind, numbers[block.nodes], block.tags) for block in blocks]
    notices = [replace(notice, text=f"{title}: {notice.text}") for notice in other.notices]
    if unused := [name for name in _fields(other) if name != field]:
        notices.append(note(f"{title}: Its cell fields were left out: {', '.join(unused)}."))
    return replace(raw, blocks=[*raw.blocks, *added], names=names, notices=(*raw.notices, *notices))


def _same_nodes(raw: RawMesh, other: RawMesh, blocks: list[Block]) -> np.ndarray:
    """For each node of the other file, the mesh's own. The blocks' vertices must all have one."""
    from scipy.spatial import KDTree

    ours, theirs = (np.pad(x, ((0, 0), (0, 3 - x.shape[1]))) for x in (raw.points, other.points))
    if np.array_equal(ours, theirs):
        return np.arange(len(ours))  # A search by position would close the mesh's slits.
    used = np.unique(np.concatenate([block.nodes.ravel() for block in raw.blocks]))
    distance, nearest = KDTree(ours[used]).query(theirs)
    for block in blocks:
        vertices = block.nodes[:, : vertex_count(block.kind)]
        stray = vertices[distance[vertices] > _SAME_NODE * np.ptp(ours, axis=0).max()]
        if len(stray):
            raise InputError(
                f"its node at {place(theirs[stray[0]])} is no node of the mesh; name the file "
                "that was made with this mesh"
            )
    return np.asarray(used[nearest])
