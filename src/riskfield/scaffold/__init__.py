"""`init`: a first study file, from an example, a table, a netlist or a CalculiX deck."""
