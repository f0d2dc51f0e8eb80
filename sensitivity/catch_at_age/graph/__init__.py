"""The objective as one PyTensor graph, compiled once per install and loaded as machine code."""
