// Which loops unroll. A small system unrolls whole and lives in registers; a large one keeps its
// loops, so that it compiles in seconds.

#if FEW_COMPONENTS
#define UNROLL_IF_FEW UNROLL
#else
#define UNROLL_IF_FEW ROLLED
#endif

#if SHORT_STEP
#define UNROLL_IF_SHORT UNROLL
#else
#define UNROLL_IF_SHORT ROLLED
#endif
