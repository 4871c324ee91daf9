// Gram-Schmidt: the deviation vectors become orthonormal, and a triangle says what they were. `record`
// turns it into the angle between the true vectors, and so into SALI, far below their rounding error.

struct Triangle {
  Real r[VECTORS * VECTORS];
  Real inverse[VECTORS];  // of the diagonal
};

// Makes vector j a unit vector, normal to those before it.
INLINE void renormalise(Real* v, int j, Triangle& t) {
  Real* vector = v + j * DIMENSION;
  if (DIMENSION == 2 && j == 1) {  // in a plane that is the first one turned, which saves a square root
    t.r[1] = fma(v[0], vector[0], v[1] * vector[1]);
    t.r[3] = fnma(v[1], vector[0], v[0] * vector[1]) + Real(TINY_LENGTH);  // negative after a reflection
    t.inverse[1] = quick_recip(t.r[3]);
    vector[0] = -v[1];
    vector[1] = v[0];
    return;
  }
  UNROLL_IF_FEW for (int k = 0; k < j; ++k) {
    const Real* unit = v + k * DIMENSION;
    const Real along = t.r[k * VECTORS + j] = dot(unit, vector, Real(0));
    UNROLL for (int i = 0; i < DIMENSION; ++i) vector[i] = fnma(along, unit[i], vector[i]);
  }
  // TINY_LENGTH lets two vectors that a singular map has made parallel count as aligned.
  const Real square = dot(vector, vector, Real(TINY_LENGTH * TINY_LENGTH)), inverse = rsqrt(square);
  t.inverse[j] = inverse;
  t.r[j * VECTORS + j] = square * inverse;
  UNROLL for (int i = 0; i < DIMENSION; ++i) vector[i] = vector[i] * inverse;
}
