"""Mathematics that several ops share, written once over the kernels."""
