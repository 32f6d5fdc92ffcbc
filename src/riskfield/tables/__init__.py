"""A file or a data frame in, columns of numbers out."""
