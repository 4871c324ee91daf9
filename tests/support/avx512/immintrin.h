// The AVX-512 intrinsics that the kernel uses, a lane at a time, so that any x86 machine runs that build.

typedef unsigned char __mmask8;
typedef unsigned short __mmask16;
typedef long long __m512i __attribute__((vector_size(64)));
enum { _CMP_LT_OQ, _CMP_LE_OQ };

#define EMULATED static __attribute__((noinline))
#define LANEWISE(V, value)                                        \
  {                                                               \
    V r;                                                          \
    for (unsigned i = 0; i < 64 / sizeof r[0]; ++i) r[i] = value; \
    return r;                                                     \
  }
#define MASK_OF(count, test)                                       \
  {                                                                \
    unsigned m = 0;                                                \
    for (unsigned i = 0; i < count; ++i) m |= unsigned(test) << i; \
    return m;                                                      \
  }
#define DEFINE(T, W, p, epi, f)                                                                             \
  typedef T V##p __attribute__((vector_size(64)));                                                          \
  typedef W I##p __attribute__((vector_size(64)));                                                          \
  EMULATED V##p _mm512_fmadd_##p(V##p a, V##p b, V##p c) LANEWISE(V##p, __builtin_fma##f(a[i], b[i], c[i])) \
      EMULATED V##p _mm512_fnmadd_##p(V##p a, V##p b, V##p c) {                                             \
    return _mm512_fmadd_##p(-a, b, c);                                                                      \
  }                                                                                                         \
  EMULATED V##p _mm512_sqrt_##p(V##p a) LANEWISE(V##p, __builtin_sqrt##f(a[i]))                             \
      EMULATED V##p _mm512_floor_##p(V##p a) LANEWISE(V##p, __builtin_floor##f(a[i]))                       \
          EMULATED V##p _mm512_min_##p(V##p a, V##p b) LANEWISE(V##p, a[i] < b[i] ? a[i] : b[i])            \
              EMULATED V##p _mm512_max_##p(V##p a, V##p b)                                                  \
                  LANEWISE(V##p, a[i] > b[i] ? a[i] : b[i]) /* as far off as the instruction may be */      \
      EMULATED V##p _mm512_rsqrt14_##p(V##p a) LANEWISE(V##p, (1 + 0x1p-14) / __builtin_sqrt(a[i]))         \
          EMULATED V##p _mm512_mask_blend_##p(unsigned m, V##p a, V##p b)                                   \
              LANEWISE(V##p, m >> i & 1 ? b[i] : a[i])                                                      \
                  EMULATED unsigned _mm512_cmp_##p##_mask(V##p a, V##p b, int how)                          \
                      MASK_OF(64 / sizeof(T), how == _CMP_LT_OQ ? a[i] < b[i] : a[i] <= b[i])               \
                          EMULATED unsigned _mm512_test_##epi##_mask(__m512i a, __m512i b)                  \
                              MASK_OF(64 / sizeof(T), ((I##p)(a & b))[i] != 0)

DEFINE(double, long long, pd, epi64, )
DEFINE(float, int, ps, epi32, f)
