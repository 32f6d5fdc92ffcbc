"""A quarter of a steel plate with a hole, in tension: mesh it, and solve it with CalculiX.

    python plate.py WIDTH HOLE OVAL THICKNESS LOAD CELLS

The units are N and mm. The mesh has CELLS elements from the hole to the edge, and twice as many
round the hole.
"""

import math
import subprocess
import sys
from pathlib import Path

width, hole, oval, thickness, load, cells = map(float, sys.argv[1:])
RINGS, RAYS = 2 * int(cells) + 1, 4 * int(cells) + 1  # of nodes
HALF = width / 2


def node(ring: int, ray: int) -> int:
    return ring * RAYS + ray + 1


def place(ring: int, ray: int) -> str:
    angle = math.pi / 2 * ray / (RAYS - 1)
    x, y = math.cos(angle), math.sin(angle)
    out = (ring / (RINGS - 1)) ** 1.5
    edge = HALF / max(x, y)
    across, along = ((1 - out) * size / 2 + out * edge for size in (hole, hole * oval))
    return f"{node(ring, ray)}, {across * x:.9f}, {along * y:.9f}"


STEPS = (0, 0), (2, 0), (2, 2), (0, 2), (1, 0), (2, 1), (1, 2), (0, 1)
corners = [(ring, ray) for ring in range(0, RINGS - 1, 2) for ray in range(0, RAYS - 1, 2)]
elements = [[node(ring + i, ray + j) for i, j in STEPS] for ring, ray in corners]
pulled = [n for n, (ring, ray) in enumerate(corners, 1) if ring == RINGS - 3 and ray >= RAYS // 2]
deck = [
    "*NODE, NSET=NALL",
    *(place(i, j) for i in range(RINGS) for j in range(RAYS) if not (i % 2 and j % 2)),
    "*ELEMENT, TYPE=CPS8, ELSET=EALL",
    *(", ".join(map(str, [n, *nodes])) for n, nodes in enumerate(elements, 1)),
    "*MATERIAL, NAME=STEEL\n*ELASTIC\n210000, 0.3",
    f"*SOLID SECTION, ELSET=EALL, MATERIAL=STEEL\n{thickness:.9f}",
    "*BOUNDARY",
    *(f"{node(ring, 0)}, 2\n{node(ring, RAYS - 1)}, 1" for ring in range(RINGS)),
    "*STEP\n*STATIC\n*DLOAD",
    *(f"{n}, P2, {-load / width / thickness:.9f}" for n in pulled),
    "*EL FILE\nS\n*END STEP\n",
]
Path("plate.inp").write_text("\n".join(deck))
sys.exit(subprocess.call(["ccx", "plate"]))
