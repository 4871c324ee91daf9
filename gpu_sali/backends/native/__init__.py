"""The CPU, as SIMD."""
