"""The releases of numba that the package has been tested with.

`setup.py` runs this file to make its requirement, so it must import nothing.
"""

TESTED_VERSIONS = (0, 61), (0, 68)  # the oldest and the newest, each with all of its patches
