"""Formulas: parsing them, working them out, and their functions of arrays and waveforms."""
