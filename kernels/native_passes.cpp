// The CPU's entry for the two ends of an orbit's life.

#include "sizes.h"
#include "native.h"

namespace sali {
#include "instructions.h"
constexpr int IN_FLIGHT = 1;
#include "simd.h"
#include "maths.h"
#include "functions.h"
#include "passes.h"
}  // namespace sali

#define PASS(name)                                                                                        \
  EXPORT void name##_orbits(Stored* state, Index* steps, unsigned char* status, const Index* table,       \
                            const double* constants, Index count, Index stride) {                         \
    for (int first = 0; first < count; first += sali::LANES) {                                            \
      sali::name##_group({state + first, steps + first, status + first, table, first, int(count), stride}, \
                         constants);                                                                      \
    }                                                                                                     \
  }
PASS(begin) PASS(rewind) PASS(finish)
