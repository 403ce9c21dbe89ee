"""Positions on the sky, and the spectra that share one."""

import numpy as np

from balcore.arrays import Floats, Integers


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
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    def linked_to_first(spectra: Integers, keys: Floats | Integers) -> Integers:
        _, first, inverse = np.unique(keys[spectra], return_index=True, return_inverse=True)
        return np.column_stack([spectra[first[inverse]], spectra])

    # Equal positions are merged first, or a thousand repeats would make half a million pairs.
    links = [linked_to_first(placed, ra + 1j * dec)]
    distinct = np.unique(links[0][:, 0])
    tree = KDTree(unit_vectors(ra[distinct], dec[distinct]))
    links.append(distinct[tree.query_pairs(np.radians(radius / 3600), output_type="ndarray")])
    links += [linked_to_first(np.flatnonzero(keys > 0), keys) for keys in identifiers]
    pairs = np.concatenate(links)
    graph = coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(ra.size,) * 2)
    return np.asarray(connected_components(graph, directed=False)[1])
