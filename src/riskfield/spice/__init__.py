"""Reads a SPICE deck by ngspice's rules, and rewrites it with a placeholder for each draw.

A draw is one random number of the circuit, such as that of an `agauss` call in one instance. With
placeholders, the study chooses the draws of each run, and ngspice chooses none.
"""
