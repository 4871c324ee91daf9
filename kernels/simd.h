// `Real` as IN_FLIGHT machine vectors. Their chains of arithmetic are independent, so one fills the
// cycles that another spends waiting for a result.

constexpr int LANES = IN_FLIGHT * WIDTH;
#define NOT_A_NUMBER __builtin_nan("")

struct Real {
  Part part[IN_FLIGHT];
  Real() = default;
  INLINE explicit Real(Scalar value) {
    UNROLL for (int p = 0; p < IN_FLIGHT; ++p) part[p] = value - Part{};
  }
  // Left to itself, GCC copies in narrower pieces, which a later load of a whole part must wait for.
  INLINE Real(const Real& other) { *this = other; }
  INLINE Real& operator=(const Real& other) {
    UNROLL for (int p = 0; p < IN_FLIGHT; ++p) part[p] = other.part[p];
    return *this;
  }
};

struct Mask {
  Flags part[IN_FLIGHT];
};

// The body of a function that computes `expression` for each part p.
#define EACH_PART(Type, expression)                                           \
  {                                                                           \
    Type result;                                                              \
    UNROLL for (int p = 0; p < IN_FLIGHT; ++p) result.part[p] = (expression); \
    return result;                                                            \
  }

INLINE Scalar get(const Real& a, int lane) { return reinterpret_cast<const Scalar*>(a.part)[lane]; }
INLINE void set(Real& a, int lane, Scalar value) { reinterpret_cast<Scalar*>(a.part)[lane] = value; }

INLINE Real operator+(Real a, Real b) EACH_PART(Real, a.part[p] + b.part[p])
INLINE Real operator-(Real a, Real b) EACH_PART(Real, a.part[p] - b.part[p])
INLINE Real operator*(Real a, Real b) EACH_PART(Real, a.part[p] * b.part[p])
INLINE Real operator/(Real a, Real b) EACH_PART(Real, a.part[p] / b.part[p])
INLINE Real operator-(Real a) EACH_PART(Real, -a.part[p])
INLINE Real fma(Real a, Real b, Real c) EACH_PART(Real, part_fma(a.part[p], b.part[p], c.part[p]))
INLINE Real fnma(Real a, Real b, Real c) EACH_PART(Real, part_fnma(a.part[p], b.part[p], c.part[p]))
INLINE Real sqrt(Real a) EACH_PART(Real, part_sqrt(a.part[p]))
INLINE Real floor(Real a) EACH_PART(Real, part_floor(a.part[p]))
INLINE Real min(Real a, Real b) EACH_PART(Real, part_min(a.part[p], b.part[p]))
INLINE Real max(Real a, Real b) EACH_PART(Real, part_max(a.part[p], b.part[p]))
#ifdef ESTIMATE_BITS
INLINE Real estimate_rsqrt(Real a) EACH_PART(Real, part_estimate_rsqrt(a.part[p]))
#endif

INLINE Mask operator<(Real a, Real b) EACH_PART(Mask, part_less(a.part[p], b.part[p]))
INLINE Mask operator<=(Real a, Real b) EACH_PART(Mask, part_at_most(a.part[p], b.part[p]))
INLINE Mask operator&(Mask a, Mask b) EACH_PART(Mask, a.part[p] & b.part[p])
INLINE Mask operator|(Mask a, Mask b) EACH_PART(Mask, a.part[p] | b.part[p])
INLINE Mask operator!(Mask a) EACH_PART(Mask, ~a.part[p])
INLINE Real select(Mask m, Real a, Real b) EACH_PART(Real, part_select(m.part[p], a.part[p], b.part[p]))
INLINE bool any(Mask m) {
  Flags all = m.part[0];
  UNROLL for (int p = 1; p < IN_FLIGHT; ++p) all |= m.part[p];
  return part_any(all);
}

// A number's bits, for maths.h.
INLINE Mask odd_bits(Real a) EACH_PART(Mask, part_odd(a.part[p]))
INLINE Real keep_bits(Real a, Word bits) EACH_PART(Real, (Part)((Words)a.part[p] & bits))
INLINE Real flip_bits(Real a, Real b) EACH_PART(Real, (Part)((Words)a.part[p] ^ (Words)b.part[p]))
INLINE Real shift_left(Real a, int by) EACH_PART(Real, (Part)((Words)a.part[p] << by))
INLINE Real shift_right(Real a, int by) EACH_PART(Real, (Part)((Words)a.part[p] >> by))
