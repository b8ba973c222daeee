"""One problem for many values of its parameters: in processes or on a cluster, kept as it goes."""
