"""The extreme of an array, from a model of its elements, which are smooth where it has creases."""
