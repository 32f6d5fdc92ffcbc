"""A SPICE deck in; its random draws and a template out. The rules are those of ngspice."""
