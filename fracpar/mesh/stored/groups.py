"""The groups of a rank's cells and facets, by the rules for any mesh file."""

from dataclasses import dataclass

import numpy as np

from fracpar.errors import InputError
from fracpar.files.readers import Readers
from fracpar.mesh.arrays import UNTAGGED, GroupName, RawMesh
from fracpar.mesh.checks.groups import describe_group, members_by_tag, tags_by_name
from fracpar.mesh.checks.mesh import LARGEST_TAG
from fracpar.mesh.formats.solution.part import StoredPart


@dataclass(frozen=True)
class Groups:
    """`cells` and `facets` have this rank's members of every tag; the rest is alike on all."""

    cells: dict[int, np.ndarray]
    facets: dict[int, np.ndarray]
    regions: dict[str, int]
    boundaries: dict[str, int]
    interfaces: dict[str, int]
    warnings: list[str]


def groups_of(
    part: StoredPart, is_exterior: np.ndarray, names: list[GroupName], readers: Readers
) -> Groups:
    def on_any_rank(tags: set[int]) -> list[int]:
        return sorted(set().union(*readers.gather(tags)))

    def complete(groups: dict[int, np.ndarray]) -> dict[int, np.ndarray]:
        return {tag: groups.get(tag, np.empty(0, dtype=int)) for tag in on_any_rank(set(groups))}

    if any(((tags < 0) | (tags > LARGEST_TAG)).any() for _, tags in part.tags.values()):
        raise InputError(f"a tag is not between 0 and {LARGEST_TAG}. Renumber the groups.")
    top, named = part.shape.dimension, RawMesh(part.points, [], names)
    cells = complete(members_by_tag(*part.tags[top], np.ones(len(part.nodes), dtype=bool)))
    members, tags = part.tags[top - 1]
    facets = members_by_tag(members, tags, is_exterior)
    # The facets that only a node set holds have the tag of those in no group as well.
    if len(kept := members[(tags == UNTAGGED) & is_exterior[members]]):
        facets[UNTAGGED] = np.union1d(facets.get(UNTAGGED, kept), kept)
    facets = complete(facets)
    outer = on_any_rank({tag for tag, group in facets.items() if is_exterior[group].any()})
    warnings = []
    for tag in on_any_rank({tag for tag in outer if not is_exterior[facets[tag]].all()}):
        # A Dirichlet condition would act on the inner facets, and any other would not.
        facets[tag] = facets[tag][is_exterior[facets[tag]]]
        warnings.append(
            f"boundary {describe_group(named, top - 1, tag)} lies partly inside the domain. Only "
            "its part on the boundary is kept."
        )
    return Groups(
        cells,
        facets,
        regions=tags_by_name(named, top, cells),
        boundaries=tags_by_name(named, top - 1, outer),
        interfaces=tags_by_name(named, top - 1, facets.keys() - outer),
        warnings=warnings,
    )
