"""Regions and boundaries that a cell field or a second file holds."""

import re
from dataclasses import replace

import numpy as np

from .._mesh.base import PRIVATE, place
from .._mesh.raw import UNTAGGED, Block, RawMesh, vertex_count
from .._system.errors import InputError, unknown

# Cell fields that hold group numbers, best first, in lower case and without separators.
_USUAL = (
    *("gmshphysical", "meditref", "material", "attribute", "region", "nametoread"),
    *("cellentityids", "materialids", "celltags", "nastranref", "netgenindex", "su2tag"),
    *("matid", "materialid", "materials", "regionid", "regions", "subdomains", "subdomain"),
    *("subdomainid", "blockid", "elementblockids", "physical", "physicalids", "markers", "marker"),
    *("cellmarkers", "tags", "tag", "zone", "avsucdmaterial", "tetgenref", "ugridref"),
)


def from_field(raw: RawMesh, name: str | None, any_name: bool = False) -> RawMesh:
    """The mesh with the groups of the named field, or of a usual one if it has no groups yet.

    If `any_name`, a file's only field of whole numbers serves too.
    """
    fields = {
        n: v for block in raw.blocks for n, v in block.fields.items() if not n.startswith(PRIVATE)
    }
    plain = {re.sub(r"[\W_]", "", n.casefold()): n for n in fields}

    def whole(field: str) -> bool:
        values = np.concatenate([b.fields[field].ravel() for b in raw.blocks if field in b.fields])
        return fields[field].shape[1] == 1 and bool(np.all(np.nan_to_num(values) % 1 == 0))

    if name is None:
        if any(np.any(block.tags != UNTAGGED) for block in raw.blocks):
            return raw
        usual = [plain[key] for key in _USUAL if key in plain]
        candidates = [
            n for n in usual or list(fields) * (any_name and len(fields) == 1) if whole(n)
        ]
        if not candidates:
            return raw
        name = candidates[0]
    elif (
        name := name if name in fields else plain.get(re.sub(r"[\W_]", "", name.casefold()), name)
    ) not in fields:
        raise unknown("cell field", name, fields)
    elif not whole(name):
        raise InputError(f"the field {name!r} does not hold whole numbers; name one that does")
    dim, blocks = max(block.dim for block in raw.blocks), []
    for block in raw.blocks:
        if name in block.fields and (block.dim == dim or np.all(block.tags == UNTAGGED)):
            block = replace(
                block, tags=np.nan_to_num(block.fields[name][:, 0], nan=UNTAGGED).astype(np.int64)
            )
        blocks.append(block)
    return replace(
        raw, blocks=blocks, names={key: n for key, n in raw.names.items() if key[0] != dim}
    )


def merged(raw: RawMesh, other: RawMesh, title: str) -> RawMesh:
    """The mesh with the groups of a second file. If it has none, it is one group of this title."""
    from scipy.spatial import KDTree

    dim = max(block.dim for block in raw.blocks)
    other = from_field(other, None, any_name=True)
    blocks = [block for block in other.blocks if block.dim >= dim - 1]
    if not blocks:
        raise InputError("it holds no cells or facets of this mesh; name a file of boundary facets")
    names = dict(raw.names)
    if all(np.all(block.tags == UNTAGGED) for block in blocks):
        of = min(block.dim for block in blocks)
        number = max([0, *(int(b.tags.max()) for b in raw.blocks if b.dim == of)]) + 1
        blocks = [replace(b, tags=np.full(len(b.tags), number)) for b in blocks if b.dim == of]
        names[of, title] = (number,)
    ours, theirs = (np.pad(x, ((0, 0), (0, 3 - x.shape[1]))) for x in (raw.points, other.points))
    used = np.unique(np.concatenate([block.nodes.ravel() for block in raw.blocks]))
    distance, nearest = KDTree(ours[used]).query(theirs)
    same = ours.shape == theirs.shape and np.array_equal(ours, theirs)  # so that slits stay open
    numbers, added = np.arange(len(ours)) if same else used[nearest], []
    for block in blocks:
        vertices = block.nodes[:, : vertex_count(block.kind)]
        if np.any(stray := distance[vertices] > 1e-6 * np.ptp(ours, axis=0).max()):
            raise InputError(
                f"its node at {place(theirs[vertices[stray][0]])} is no node of the mesh; name the "
                "file that was made with this mesh"
            )
        added.append(Block(block.kind, numbers[block.nodes], block.tags))
    return RawMesh(
        raw.points, [*raw.blocks, *added], names | other.names, raw.notices + other.notices
    )
