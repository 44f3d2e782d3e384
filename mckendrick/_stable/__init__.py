"""The theory of a cohort and of the stable population: L, K, the intrinsic rate and momentum."""
