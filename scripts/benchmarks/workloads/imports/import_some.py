"""usage: import_some.py DIR SEED"""

import importlib
import random
import sys
import zlib
from pathlib import Path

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

sys.path[1:1] = sorted(map(str, Path(sys.argv[1], "packages").iterdir()))
for module in ["numpy", *random.Random(int(sys.argv[2])).sample(MODULES, 3)]:
    importlib.import_module(module)
print(zlib.crc32(" ".join(sorted(sys.modules)).encode()))
