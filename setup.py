"""The requirements, of which numba's is computed. All else is in setup.cfg."""

from runpy import run_path

from setuptools import setup

oldest, newest = run_path("scipy_cgx/_numba/versions.py")["TESTED_VERSIONS"]
setup(
    install_requires=[
        f"numba>={oldest[0]}.{oldest[1]},<{newest[0]}.{newest[1] + 1}",
        "numpy>=1.26",
        "scipy>=1.11.4",
    ]
)
