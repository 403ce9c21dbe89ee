"""The arms and exposures of each target are joined by weight, over their good pixels."""

import numpy as np
import pytest
from astropy.io import fits

import balcore
from tests import files

GRID = 4000 + 0.8 * np.arange(150)
ARMS = {"B": np.arange(60), "R": np.arange(50, 110), "Z": np.arange(101, 150, 2)}
BAD_FIBRE, BAD_IN_R = 1 << 2, 1 << 23


@pytest.mark.parametrize("mask_type", ["u4", "i4", "f4"])
def test_it_is_the_weighted_mean_of_good_pixels(tmp_path, mask_type):
    random = np.random.default_rng(0)
    targets = np.r_[1:21, random.integers(1, 21, 25)]
    status = np.r_[np.zeros(20, int), random.choice([0, BAD_FIBRE, BAD_IN_R], 25)]
    hdus = [files.primary_hdu(), files.table_hdu("FIBERMAP", TARGETID=targets, FIBERSTATUS=status)]
    fluxes, weights = np.zeros((2, len(ARMS), targets.size, GRID.size))
    for n, (arm, places) in enumerate(ARMS.items()):
        shape = targets.size, places.size
        flux, ivar = random.uniform(1, 2, (2, *shape)).astype("f4")
        fault = random.integers(0, 30, shape)
        flux[fault == 0], ivar[fault == 1], ivar[fault == 2] = np.nan, np.inf, -1
        images = {"WAVELENGTH": GRID[places], "FLUX": flux, "IVAR": ivar}
        images["MASK"] = 4 * (fault == 3).astype(mask_type)
        hdus += [fits.ImageHDU(image, name=f"{arm}_{part}") for part, image in images.items()]
        good = (fault > 3) & (status & (BAD_FIBRE | BAD_IN_R * (arm == "R")) == 0)[:, None]
        fluxes[n][:, places], weights[n][:, places] = np.where(good, [flux, ivar], 0)
    path = files.write_hdus(tmp_path / "spectra-main-dark-1.fits", *hdus)

    covered = np.unique(np.concatenate(list(ARMS.values())))
    for target, spectrum in zip(range(1, 21), balcore.read(path, redshifts=2.0), strict=True):
        flux, weight = (each[:, targets == target][..., covered] for each in (fluxes, weights))
        ivar = weight.sum(axis=(0, 1))
        np.testing.assert_allclose(spectrum.wavelength, GRID[covered])
        np.testing.assert_allclose(spectrum.ivar, ivar, rtol=1e-14)
        mean = (flux * weight).sum(axis=(0, 1)) / np.where(ivar > 0, ivar, 1)
        np.testing.assert_allclose(spectrum.flux, mean, rtol=1e-14)
