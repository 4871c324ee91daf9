// Gram-Schmidt: the deviation vectors become orthonormal, and a triangle says what they were. `record`
// turns it into the angle between the true vectors, and so into SALI, far below their rounding error.

INLINE Real dot(const Cell* a, const Cell* b, Real sum) {
  UNROLL_IF_FEW for (int i = 0; i < DIMENSION; ++i) sum = fma(a[i], b[i], sum);
  return sum;
}

// Makes vector j a unit vector, normal to those before it.
INLINE void renormalise(Work& work, int j) {
  Cell *v = work.v(), *vector = v + j * DIMENSION, *r = work.r;
  if (DIMENSION == 2 && j == 1) {  // in a plane that is the first one turned, which saves a square root
    r[1] = fma(v[0], vector[0], Real(v[1]) * Real(vector[1]));
    // The triangle's determinant is the step's, which is negative after a reflection.
    r[3] = KEEPS_AREA ? Real(work.inverse[0])
                      : fnma(v[1], vector[0], Real(v[0]) * Real(vector[1])) + Real(TINY_LENGTH);
    work.inverse[1] = KEEPS_AREA ? Real(r[0]) : quick_recip(r[3]);
    vector[0] = -Real(v[1]);
    vector[1] = v[0];
    return;
  }
  // A vector that a map has taken to zero is revived by a trace of a generic one. No other notices it.
  UNROLL_IF_FEW for (int i = 0; MAY_COLLAPSE && i < DIMENSION; ++i) {
    vector[i] = Real(vector[i]) + Real(TINY_LENGTH * Scalar((7 * i + 13 * j + 5 * i * j) % 17 - Scalar(8.5)));
  }
  UNROLL_IF_FEW for (int k = 0; k < j; ++k) {
    const Cell* unit = v + k * DIMENSION;
    const Real along = dot(unit, vector, Real(0));
    r[k * VECTORS + j] = along;
    UNROLL_IF_FEW for (int i = 0; i < DIMENSION; ++i) vector[i] = fnma(along, unit[i], vector[i]);
  }
  const Real square = dot(vector, vector, Real(TINY_LENGTH * TINY_LENGTH)), inverse = rsqrt(square);
  work.inverse[j] = inverse;
  r[j * VECTORS + j] = square * inverse;
  UNROLL_IF_FEW for (int i = 0; i < DIMENSION; ++i) vector[i] = Real(vector[i]) * inverse;
}
