"""usage: import_some.py DIR SEED"""

import importlib
import os
import random
import sys
import zlib

MODULES = [
    "pandas",
    "scipy.stats",
    "scipy.ndimage",
    "scipy.spatial",
    "scipy.signal",
    "scipy.io",
    "matplotlib.colors",
    "PIL.ImageDraw",
    "fontTools.ttLib",
]

packages = os.path.join(sys.argv[1], "packages")
sys.path[1:1] = [os.path.join(packages, name) for name in sorted(os.listdir(packages))]
for module in ["numpy", *random.Random(int(sys.argv[2])).sample(MODULES, 3)]:
    importlib.import_module(module)
print(zlib.crc32(" ".join(sorted(sys.modules)).encode()))
