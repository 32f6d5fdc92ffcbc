"""The extreme of an array, from a model of its elements. They are smooth where it has creases."""
