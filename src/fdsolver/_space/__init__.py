"""Each axis as small matrices, and coefficients as arrays on them."""
