"""The netlist equivalence check: ngspice compares our rewritten deck with the user's files."""
