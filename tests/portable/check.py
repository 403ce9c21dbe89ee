"""Builds kernels.cpp with GCC, with Clang and for aarch64, and compares what each prints.

It needs clang++, aarch64-linux-gnu-g++ and qemu-aarch64. `make test-portable` runs it.
"""

import math
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).parents[2]
KERNELS = [path for path in sorted(ROOT.glob("cpp/*/*.cpp")) if path.parent.name != "bindings"]
SOURCES = [Path(__file__).with_name("kernels.cpp"), *KERNELS]
FLAGS = [
    "-std=c++17",
    "-O2",
    "-Wall",
    "-Wextra",
    "-Werror",
    "-Wno-psabi",
    "-pthread",
    f"-I{ROOT}/cpp",
]
BUILDS = {
    "gcc": (["g++"], []),
    "clang": (["clang++"], []),
    "aarch64": (["aarch64-linux-gnu-g++", "-static"], ["qemu-aarch64"]),
}


def printed(name):
    compiler, runner = BUILDS[name]
    program = ROOT / "build" / f"portable-{name}"
    program.parent.mkdir(exist_ok=True)
    subprocess.run([*compiler, *FLAGS, *SOURCES, "-o", program], check=True)
    return [float(word) for word in subprocess.check_output([*runner, program]).split()[1::2]]


if __name__ == "__main__":
    with ThreadPoolExecutor() as pool:
        results = dict(zip(BUILDS, pool.map(printed, BUILDS), strict=True))
    for name, values in results.items():
        print(name, *values)
        pairs = zip(values, results["gcc"], strict=True)
        if not values or not all(a > 0 and math.isclose(a, b, rel_tol=1e-4) for a, b in pairs):
            sys.exit(f"{name} disagrees with gcc")
