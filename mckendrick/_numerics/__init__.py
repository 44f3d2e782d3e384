"""Kernels, polynomials and Perron roots: arrays in, arrays out, no demography."""
