"""A helical valve spring, pressed to its working length. Units: N, mm, MPa."""

import math

TURNS = 6
WORKING_LENGTH = 32


def simulate(point: dict[str, float]) -> dict[str, float]:
    wire, coil = point["wire"], point["coil"]
    rate = point["modulus"] * wire**4 / (8 * coil**3 * TURNS)
    force = rate * (point["length"] - WORKING_LENGTH)
    index = coil / wire
    wahl = (4 * index - 1) / (4 * index - 4) + 0.615 / index
    return {"force": force, "stress": wahl * 8 * force * coil / (math.pi * wire**3)}
