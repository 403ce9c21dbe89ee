"""The detection experiment, the target selection, its lookup, the population, and training."""

import contextlib
import itertools
import subprocess
import sys
import tempfile

import balcore
from balcore.selection import FlagLookup, target_flags
from balcore.selection.sdss import photometry

from .inputs import (
    DATA,
    FILES_IN_EACH,
    around_real_quasars,
    in_yardsticks,
    linked_folders,
    peak_megabytes,
    ratio,
    seconds,
    unpacked_spec_files,
)

DR5 = f"{DATA}/selection/dr5_gibson.csv.gz"
_EXPERIMENT = f"""
import balcore, numpy as np
spectra = balcore.read("{DATA}/quasars", redshifts="{DATA}/quasars.csv")
spectra = [each for each in spectra if 2.0 <= each.z < 2.15]
def experiment():
    found = balcore.detection.efficiency(spectra, skies="{DATA}/skies", threads=1)
    assert len(found.hosts) == 50
"""


class Efficiency:
    timeout = 600

    def track_one_bin_over_find_on_12000(self):
        namespace = {}
        exec(_EXPERIMENT, namespace)
        spectra = list(itertools.islice(itertools.cycle(namespace["spectra"]), 12_000))
        return ratio(namespace["experiment"], lambda: balcore.find(spectra, threads=1), rounds=2)

    def track_one_bin_peak_megabytes(self):
        return peak_megabytes(_EXPERIMENT + "experiment()")


class Selection:
    timeout = 600

    def setup(self):
        self.known, self.new = around_real_quasars(2_000_000, 0), around_real_quasars(300_000, 1)
        self.errors = photometry.errors_of(self.known, photometry.GOOD)
        self.flags = target_flags(self.known, self.errors)

    def track_million_objects_selected_a_second(self):
        return 2 / seconds(lambda: target_flags(self.known, self.errors, threads=1))

    def track_million_objects_looked_up_a_second(self):
        lookup = FlagLookup(self.known, self.flags, threads=1)
        return 0.3 / seconds(lambda: lookup.query(self.new))

    def track_build_times_faster_than_pykdtree(self):
        from pykdtree.kdtree import KDTree

        return ratio(
            lambda: KDTree(self.known), lambda: FlagLookup(self.known, self.flags, threads=1), 3
        )

    def track_query_times_faster_than_pykdtree_and_scipy(self):
        """Than the faster of the two."""
        import pykdtree.kdtree
        import scipy.spatial

        ours = FlagLookup(self.known, self.flags, threads=1)
        return min(
            ratio(lambda tree=tree: tree.query(self.new, k=2), lambda: ours.query(self.new), 1)
            for tree in (pykdtree.kdtree.KDTree(self.known), scipy.spatial.KDTree(self.known))
        )


class FullSize:
    timeout = 600

    def track_30_million_points_peak_megabytes(self):
        """With the user's own 1200 MB of double-precision magnitudes."""
        return peak_megabytes(
            "import balcore, numpy as np\n"
            "known = np.random.default_rng(0).normal(19, 1, (30_000_000, 5))\n"
            "balcore.selection.FlagLookup(known, np.ones(len(known), np.uint8)).query(known[:1000])"
        )

    def track_completeness_yardsticks(self):
        """Of wall time, on two threads."""
        calls = 2000
        return calls * in_yardsticks(lambda: balcore.selection.completeness(threads=2), calls, 2)

    def track_demo_seconds(self):
        with tempfile.TemporaryDirectory() as folder:
            command = [sys.executable, "-m", "balcore", "demo", "-o", folder, "--threads", "2"]
            return seconds(lambda: subprocess.run(command, check=True, capture_output=True))

    def track_train_peak_megabytes(self):
        """On 30 000 links to the real spectra."""
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            links = linked_folders(unpacked_spec_files("real"), 30_000 // FILES_IN_EACH)
            script = "import sys; from balcore.cli import main; assert main(sys.argv[1:]) == 0"
            return peak_megabytes(script, "train", *links, "-o", "components.fits")

    def track_infer_seconds(self):
        return seconds(lambda: balcore.population.infer(DR5))

    def track_infer_peak_megabytes(self):
        return peak_megabytes(f"import balcore; balcore.population.infer('{DR5}')")

    def track_completeness_peak_megabytes(self):
        return peak_megabytes("import balcore; balcore.selection.completeness()")
