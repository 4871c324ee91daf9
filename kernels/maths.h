// Elementary functions of a `Real`. Sine, cosine, exponential and logarithm run in all lanes at once,
// within 2 ulp. Rare arguments and rare functions go to the platform's library, a lane at a time.
// The polynomials are Chebyshev fits on the reduced ranges.

constexpr int FRACTION_BITS = SINGLE_PRECISION ? 23 : 52, BIAS = SINGLE_PRECISION ? 127 : 1023;
constexpr int WORD_BITS = 8 * sizeof(Word);
constexpr Word SIGN_BIT = Word(1) << (WORD_BITS - 1);
constexpr Scalar WHOLE = Scalar(Word(1) << FRACTION_BITS);
// Adding ROUNDER rounds to a whole number, and leaves that number in the lowest bits.
constexpr Scalar ROUNDER = WHOLE * 3 / 2;

#if SINGLE_PRECISION
#define SINE -0.16666664650292082, 0.008332745936380422, -0.00019587387068464455
#define COSINE 0.04166666464745738, -0.0013888300696903895, 2.454743721019279e-05
#define EXPONENTIAL 0.5, 0.166665768946066, 0.0416665544984137, 0.008363194882419041, 0.0013926203361634337
#define LOGARITHM 0.6666668504478588, 0.3998877843365144, 0.29580046168312196
constexpr Scalar QUARTER_1 = 1.5707963705062866, QUARTER_2 = -4.371138828673793e-08;
constexpr Scalar QUARTER_3 = -1.7151245100058819e-15, LARGE_ANGLE = 1e4;
constexpr Scalar LN2_1 = 0.693359375, LN2_2 = -2.1219444005469058e-4, EXP_RANGE = 110;
constexpr Scalar SMALLEST = 1.1754943508222875e-38, LARGEST = 3.4028234663852886e38;
#else
#define SINE                                                                                  \
  -0.16666666666666666, 0.008333333333330925, -0.00019841269836722418, 2.755731608381636e-06, \
      -2.5051127944014188e-08, 1.5917848524808262e-10
#define COSINE                                                                                  \
  0.041666666666666664, -0.0013888888888887382, 2.480158729874307e-05, -2.7557317260008837e-07, \
      2.087614382799313e-09, -1.1382456778061164e-11
#define EXPONENTIAL                                                                                          \
  0.5000000000000001, 0.16666666666666669, 0.04166666666662404, 0.008333333333330055, 0.0013888888917258759, \
      0.00019841269863088255, 2.4801521225986432e-05, 2.7557268406190795e-06, 2.7620121717381933e-07,        \
      2.51004110820149e-08
#define LOGARITHM                                                                                       \
  0.666666666666667, 0.3999999999989945, 0.28571428626001427, 0.22222211130560726, 0.18182889433757515, \
      0.15331711346672997, 0.14616576421644387
constexpr Scalar QUARTER_1 = 1.5707963267948966, QUARTER_2 = 6.123233995736766e-17;
constexpr Scalar QUARTER_3 = -1.4973849048591698e-33, LARGE_ANGLE = 1e9;
constexpr Scalar LN2_1 = 0.6931471803691238, LN2_2 = 1.9082149292705877e-10, EXP_RANGE = 760;
constexpr Scalar SMALLEST = 2.2250738585072014e-308, LARGEST = 1.7976931348623157e308;
#endif

#define LANE_BY_LANE(call)                                     \
  {                                                            \
    Real result;                                               \
    for (int i = 0; i < LANES; ++i) set(result, i, LIBM call); \
    return result;                                             \
  }
COLD Real library_sin(Real a) LANE_BY_LANE((sin)(get(a, i)))
COLD Real library_cos(Real a) LANE_BY_LANE((cos)(get(a, i)))
COLD Real library_log(Real a) LANE_BY_LANE((log)(get(a, i)))
#define UNARY(name) LIBRARY Real name(Real a) LANE_BY_LANE((name)(get(a, i)))
#define BINARY(name) LIBRARY Real name(Real a, Real b) LANE_BY_LANE((name)(get(a, i), get(b, i)))
UNARY(asin) UNARY(acos) UNARY(atan) BINARY(atan2) BINARY(pow)
UNARY(sinh) UNARY(cosh) UNARY(tanh) UNARY(asinh) UNARY(acosh) UNARY(atanh)

// Horner's rule, from the constant term up.
INLINE Real polynomial(Real, double last) { return Real(last); }
template <class... Rest>
INLINE Real polynomial(Real z, double first, Rest... rest) {
  return fma(polynomial(z, rest...), z, Real(first));
}

#ifdef __CUDACC__
INLINE Real abs(Real a) { return LIBM(fabs)(a); }  // free, as a modifier of the next instruction
#else
INLINE Real abs(Real a) { return keep_bits(a, ~SIGN_BIT); }
#endif
INLINE Real recip(Real a) { return Real(1) / a; }
INLINE Real sign(Real a) { return select(Real(0) < a, Real(1), select(a < Real(0), Real(-1), a)); }

// 1 / sqrt(a). The hardware's estimate y is corrected by the series of (1 - e)^(-1/2), where e = 1 - a y^2.
INLINE Real rsqrt(Real a) {
#ifdef ESTIMATE_BITS
  const Real y = estimate_rsqrt(a), e = fnma(a * y, y, Real(1));
  const Real series = SINGLE_PRECISION      ? Real(0.5)
                      : ESTIMATE_BITS >= 20 ? polynomial(e, 0.5, 0.375)
                                            : polynomial(e, 0.5, 0.375, 0.3125);
  return fma(y * e, series, y);
#else
  return recip(sqrt(a));
#endif
}

// 1 / a, for an a whose square is a normal number.
INLINE Real quick_recip(Real a) {
#ifdef ESTIMATE_BITS
  return flip_bits(rsqrt(a * a), keep_bits(a, SIGN_BIT));
#else
  return recip(a);
#endif
}

struct Angle {
  Real sin, cos;
};

// For an angle known to be under LARGE_ANGLE.
INLINE Angle small_angle(Real a) {
  if (!HAS_FMA) return {library_sin(a), library_cos(a)};  // the reduction needs exact products
  const Real quadrant = fma(a, Real(0.6366197723675814), Real(ROUNDER)), n = quadrant - Real(ROUNDER);
  const Real r = fnma(n, Real(QUARTER_3), fnma(n, Real(QUARTER_2), fnma(n, Real(QUARTER_1), a))), z = r * r;
  const Real sine = fma(r * z, polynomial(z, SINE), r), cosine = polynomial(z, 1.0, -0.5, COSINE);
  const Mask swap = odd_bits(quadrant);
  const Real sine_sign = keep_bits(shift_left(quadrant, WORD_BITS - 2), SIGN_BIT);
  const Real cosine_sign = keep_bits(shift_left(quadrant + Real(1), WORD_BITS - 2), SIGN_BIT);
  return {flip_bits(select(swap, cosine, sine), sine_sign),
          flip_bits(select(swap, sine, cosine), cosine_sign)};
}

INLINE Angle angle(Real a) {
  Angle result = small_angle(a);
  const Mask large = Real(LARGE_ANGLE) < abs(a);
  if (__builtin_expect(any(large), 0)) {
    result = {select(large, library_sin(a), result.sin), select(large, library_cos(a), result.cos)};
  }
  return result;
}

INLINE Real power_of_two(Real n) { return shift_left(n + Real(ROUNDER + BIAS), FRACTION_BITS); }

INLINE Real exp(Real a) {
  a = min(max(a, Real(-EXP_RANGE)), Real(EXP_RANGE));
  const Real n = fma(a, Real(1.4426950408889634), Real(ROUNDER)) - Real(ROUNDER);
  const Real r = fnma(n, Real(LN2_2), fnma(n, Real(LN2_1), a));
  // Two factors, so that overflow and gradual underflow happen in the last product.
  const Real half = fma(n, Real(0.5), Real(ROUNDER)) - Real(ROUNDER);
  return polynomial(r, 1.0, 1.0, EXPONENTIAL) * power_of_two(half) * power_of_two(n - half);
}

INLINE Real log(Real a) {
  const Real fraction = flip_bits(keep_bits(a, (Word(1) << FRACTION_BITS) - 1), Real(1));
  const Real exponent = flip_bits(shift_right(a, FRACTION_BITS), Real(WHOLE)) - Real(WHOLE + BIAS);
  const Mask high = Real(1.4142135623730951) < fraction;
  const Real n = select(high, exponent + Real(1), exponent);
  const Real f = select(high, fraction * Real(0.5), fraction) - Real(1);
  // ln(1 + f) = 2 atanh(q), and 2q = f - qf.
  const Real q = f / (f + Real(2)), z = q * q;
  const Real rest = fnma(q, fnma(z, polynomial(z, LOGARITHM), f), n * Real(LN2_2));
  const Real result = fma(n, Real(LN2_1), f + rest);
  const Mask rare = !((Real(SMALLEST) <= a) & (a <= Real(LARGEST)));
  return __builtin_expect(any(rare), 0) ? select(rare, library_log(a), result) : result;
}
