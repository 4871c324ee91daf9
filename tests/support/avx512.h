// The AVX-512 intrinsics that the kernel uses, a lane at a time, so that any x86 machine runs that build.
#define EMULATED
typedef long long __m512i __attribute__((vector_size(64)));
enum { _CMP_LT_OQ, _CMP_LE_OQ };

#define APART static __attribute__((noinline))
#define LANEWISE(name, p, arguments, value)                       \
  APART V##p _mm512_##name##_##p arguments {                      \
    V##p r;                                                       \
    for (unsigned i = 0; i < 64 / sizeof r[0]; ++i) r[i] = value; \
    return r;                                                     \
  }
#define MASK_OF(name, arguments, count, test)                      \
  APART unsigned _mm512_##name##_mask arguments {                  \
    unsigned m = 0;                                                \
    for (unsigned i = 0; i < count; ++i) m |= unsigned(test) << i; \
    return m;                                                      \
  }

// rsqrt14 is as far off as the instruction may be.
#define DEFINE(T, W, p, epi, f)                                                                              \
  typedef T V##p __attribute__((vector_size(64)));                                                           \
  typedef W I##p __attribute__((vector_size(64)));                                                           \
  LANEWISE(fmadd, p, (V##p a, V##p b, V##p c), __builtin_fma##f(a[i], b[i], c[i]))                           \
  LANEWISE(fnmadd, p, (V##p a, V##p b, V##p c), __builtin_fma##f(-a[i], b[i], c[i]))                         \
  LANEWISE(sqrt, p, (V##p a), __builtin_sqrt##f(a[i]))                                                       \
  LANEWISE(floor, p, (V##p a), __builtin_floor##f(a[i]))                                                     \
  LANEWISE(min, p, (V##p a, V##p b), a[i] < b[i] ? a[i] : b[i])                                              \
  LANEWISE(max, p, (V##p a, V##p b), a[i] > b[i] ? a[i] : b[i])                                              \
  LANEWISE(rsqrt14, p, (V##p a), (1 + 0x1p-14) / __builtin_sqrt(a[i]))                                       \
  LANEWISE(scalef, p, (V##p a, V##p b), __builtin_ldexp##f(a[i], b[i] == b[i] ? int(b[i]) : 0))              \
  LANEWISE(mask_blend, p, (unsigned m, V##p a, V##p b), m >> i & 1 ? b[i] : a[i])                            \
  MASK_OF(cmp_##p, (V##p a, V##p b, int how), 64 / sizeof(T), how == _CMP_LT_OQ ? a[i] < b[i] : a[i] <= b[i]) \
  MASK_OF(test_##epi, (__m512i a, __m512i b), 64 / sizeof(T), ((I##p)(a & b))[i] != 0)

DEFINE(double, long long, pd, epi64, )
DEFINE(float, int, ps, epi32, f)
