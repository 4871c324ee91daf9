"""Periodic orbits, their families and their manifolds.

A periodic orbit of period n is a *cycle* of a return map P: points x₁ ... xₙ with P(xᵢ) = xᵢ₊₁ and xₙ₊₁ = x₁.
The kernels apply P, and the host does the linear algebra, each for very many cycles at once.

In every array of this package the last axis runs over the cycles. So points are (variable, point, cycle), and
their matrices are (row, column, point, cycle).

In a sweep each cycle also has a column of `values`, which say what system it belongs to: see `sweep.py`.
"""
