"""Positions on the sky, and the spectra that share one."""

import numpy as np

from balcore.arrays import Booleans, Floats, Integers

SAME_POSITION = 2.0  # arcseconds, for spectra that are to be joined
_LEAST_REACH = 1e-15  # radians, so that equal positions are linked even by a radius of 0
_LEAST_BAND = 1e-6  # radians; in thinner bands, rounding would lose a place


def unit_vectors(ra: Floats, dec: Floats) -> Floats:
    ra, dec = np.radians(ra), np.radians(dec)
    return np.stack([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)], axis=-1)


def quasar_numbers(ra: Floats, dec: Floats, radius: float, *identifiers: Integers) -> Integers:
    """A number for each spectrum, which those of one quasar share.

    They are of one quasar if a chain of spectra joins them, each within `radius` arcseconds of the
    last or sharing a positive value of one of the `identifiers` with it.
    """
    blank = (ra == 0) & (dec == 0)  # as pipelines write an unknown position
    placed = np.flatnonzero(np.isfinite(ra + dec) & (np.abs(dec) <= 90) & ~blank)
    if placed.size < 2 and not identifiers:
        return np.arange(ra.size)  # SciPy takes longer to import than one spectrum to measure

    def linked_to_first(spectra: Integers, keys: Integers) -> Integers:
        _, first, inverse = np.unique(keys[spectra], return_index=True, return_inverse=True)
        return np.column_stack([spectra[first[inverse]], spectra])

    reach = max(np.radians(radius / 3600), _LEAST_REACH)
    points = unit_vectors(ra[placed], dec[placed])
    crowded = _may_have_neighbours(points, max(reach, _LEAST_BAND))
    near = placed[crowded][_links(points[crowded], reach)]
    identified = (linked_to_first(np.flatnonzero(keys > 0), keys) for keys in identifiers)
    return _chains(np.concatenate([near, *identified]), ra.size)


def _may_have_neighbours(points: Floats, reach: float) -> Booleans:
    """Two sorts rule out most of a survey, at a tenth of the cost of a tree.

    Points within reach share a band of declination, in one of two staggered sets of bands.
    """
    crowded = np.zeros(len(points), dtype=bool)
    for stagger in (0, 0.5):
        place = 4 * np.floor(points[:, 2] / (3 * reach) + stagger) + points[:, 0]
        order = np.argsort(place)
        close = np.flatnonzero(np.diff(place[order]) < 1.01 * reach)
        crowded[order[close]] = crowded[order[close + 1]] = True
    return crowded


def _chains(links: Integers, count: int) -> Integers:
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    graph = coo_array((np.ones(len(links)), tuple(links.T)), shape=(count, count))
    return np.asarray(connected_components(graph, directed=False)[1])


def _links(points: Floats, reach: float) -> Integers:
    """(links, 2) that make the same chains as all pairs within `reach`, but are far fewer.

    Space is cut into cubes so small that the points of each are within reach of one another, and
    so can be linked to its first. Most cubes that touch are linked by their first points too.
    """
    from scipy.spatial import KDTree

    corners = np.floor(points * (np.sqrt(3) / reach)).astype(np.int64)
    as_one = corners.view(f"V{3 * corners.itemsize}")[:, 0]  # which sorts far faster than rows do
    _, first, cube = np.unique(as_one, return_index=True, return_inverse=True)
    nearby = KDTree(points[first]).query_pairs(3 * reach, output_type="ndarray")
    one, other = points[first[nearby.T]]
    linked = nearby[np.linalg.norm(one - other, axis=1) <= reach]
    chain = _chains(linked, first.size)
    in_doubt = nearby[chain[nearby[:, 0]] != chain[nearby[:, 1]]]
    within = np.column_stack([first[cube], np.arange(cube.size)])
    return np.concatenate([within, first[linked], _between_cubes(points, cube, in_doubt, reach)])


def _between_cubes(points: Floats, cube: Integers, pairs: Integers, reach: float) -> Integers:
    """Links from each point in one of a pair of cubes to the nearest within reach in the other."""
    from scipy.sparse import csr_array
    from scipy.spatial import KDTree

    paired = csr_array((np.ones(len(pairs), dtype=bool), tuple(pairs.T)), shape=(cube.size,) * 2)
    seeker, sought = paired[cube].nonzero()
    # A fourth coordinate sets the cubes apart, so that one tree can search any one of them.
    apart, candidates = 2 * reach, np.flatnonzero(np.isin(cube, pairs[:, 1]))
    tree = KDTree(np.column_stack([points[candidates], apart * cube[candidates]]))
    queries = np.column_stack([points[seeker], apart * sought])
    distance, nearest = tree.query(queries, distance_upper_bound=reach)
    found = np.isfinite(distance)
    return np.column_stack([seeker[found], candidates[nearest[found]]])
