// The strongest line in a stretch of even samples, for a group of neighbouring orbits: the frequency analysis of
// Laskar (1990), Icarus 88, 266.
//
// With Hann's window w, the line is at the angle a that maximises |A(a)|^2, where
//
//     A(a) = sum over k of w(k) (z(k) - mean) exp(-i a k).
//
// An FFT finds the peak, and Newton's method its top. There may be millions of samples, so the search is written
// as loops of a `Portion`.

struct Line {
  int at, count, width, padded;  // the first sample's place in the log; the numbers in each; a power of two
  bool paired, has_slopes;       // whether the signal is complex, and whether its slope follows it
  int taken;                     // the register that counts the samples
};
struct Complex {
  Real re, im;
};
INLINE Complex times(Complex a, Complex b) { return {fnma(a.im, b.im, a.re * b.re), fma(a.im, b.re, a.re * b.im)}; }
INLINE Complex plus(Complex sum, Real factor, Complex a) { return {fma(factor, a.re, sum.re), fma(factor, a.im, sum.im)}; }
INLINE Real power_of(Complex a) { return fma(a.re, a.re, a.im * a.im); }
INLINE Complex nothing() { return {Real(0), Real(0)}; }
INLINE Complex phasor(Real turn) {
  const Angle own = angle(turn);
  return {own.cos, own.sin};
}

constexpr double TURN = 6.283185307179586;
// A lone line starts within a fiftieth of a bin, and needs two of Newton's steps. Two lines that blend may start a
// whole lobe of the window away, which is two bins: four steps of the greatest length, and as many to converge.
constexpr int FEWEST_STEPS = 2, MOST_STEPS = 8;
// The search is over after a step of under this share of a bin, which leaves an error of about its square.
constexpr double LAST_STEP = 1e-3;
// A line under so many roundings of the signal is none.
constexpr int ROUNDINGS = 8;

struct Spectrum {
  Stored* at;
  int size;
  INLINE Complex operator[](int k) const { return {load(at + 2 * k * LOG_GROUP), load(at + (2 * k + 1) * LOG_GROUP)}; }
  INLINE void put(int k, Complex a) const { store(at + 2 * k * LOG_GROUP, a.re), store(at + (2 * k + 1) * LOG_GROUP, a.im); }

  // The FFT leaves a bin at its number with the bits reversed.
  INLINE int place_of(int bin) const {
    int place = 0;
    for (int bit = size >> 1; bit; bit >>= 1, bin >>= 1) place |= bin & 1 ? bit : 0;
    return place;
  }

  // The place of the bin that follows the one at `place`. The first bin follows the last.
  INLINE int after(int place) const {
    int bit = size >> 1;
    for (; place & bit; bit >>= 1) place ^= bit;
    return place | bit;
  }

  // Two halvings of the decimation in frequency, on the entries k, k + q, k + 2q and k + 3q.
  INLINE void butterfly(int k, int q, Complex first, Complex second, Complex third) const {
    const Complex a = (*this)[k], b = (*this)[k + q], c = (*this)[k + 2 * q], d = (*this)[k + 3 * q];
    const Complex even = {a.re + c.re, a.im + c.im}, odd = {b.re + d.re, b.im + d.im};
    const Complex across = {a.re - c.re, a.im - c.im}, turned = {b.im - d.im, d.re - b.re};
    put(k, {even.re + odd.re, even.im + odd.im});
    put(k + q, times({even.re - odd.re, even.im - odd.im}, second));
    put(k + 2 * q, times({across.re + turned.re, across.im + turned.im}, first));
    put(k + 3 * q, times({across.re - turned.re, across.im - turned.im}, third));
  }
};

struct LineSearch {
  Line line;
  const Stored* log;
  Spectrum spectrum;

  // What the loops hand on, and so what is kept between calls.
  Real weight, rise;    // Hann's window at the last sample, and its next difference
  Complex mean;         // of the samples, under the window
  Complex wave;         // exp(-i a k) at the next sample; in the FFT, the twiddle factor
  Real most, bin;       // the greatest power of three neighbouring bins so far, and the middle one's number
  Real best[3];         // their own powers
  Real turn;            // the estimate of the angle a
  Complex sums[3];      // A, and the same sum with the factors k and k^2, where k counts from the middle
  Complex slope;        // A, of the signal's slope
  Real moved;           // the length of Newton's last step, in bins
  Real answer;          // the result after that step

  template <class Visit>
  INLINE void each_kept(Visit visit) {
    Real* const kept[] = {&weight,     &rise,       &mean.re,    &mean.im,    &wave.re,    &wave.im,    &most,
                          &bin,        &best[0],    &best[1],    &best[2],    &turn,       &sums[0].re, &sums[0].im,
                          &sums[1].re, &sums[1].im, &sums[2].re, &sums[2].im, &slope.re,   &slope.im,   &moved,
                          &answer};
    static_assert(sizeof kept / sizeof kept[0] == SEARCH_NUMBERS);
    UNROLL for (int k = 0; k < SEARCH_NUMBERS; ++k) visit(k, *kept[k]);
  }

  INLINE Complex sample(int k, bool of_slope = false) const {
    const Stored* at = log + Index(line.at + k * line.width + (of_slope ? line.width / 2 : 0)) * LOG_GROUP;
    return {load(at), line.paired ? load(at + LOG_GROUP) : Real(0)};
  }

  INLINE Complex windowed(int k) const {
    const Complex own = sample(k);
    return {weight * (own.re - mean.re), weight * (own.im - mean.im)};
  }

  // Calls `use` with the number of each sample that is due, and with `weight` set. Sample 0 has no weight.
  template <class Use>
  INLINE void each_sample(Portion& portion, Use use) {
    const Range due = portion.of(line.count - 1);
    const Real bend = Real(4) * power_of({phasor(Real(TURN / 2 / line.count)).im, Real(0)});
    if (due.opens()) weight = Real(0), rise = bend * Real(0.5);
    for (int k = due.begin + 1; k <= due.end; ++k) {
      weight = weight + rise;
      rise = fma(bend, Real(1) - weight, rise);
      use(k);
    }
  }

  INLINE void find_mean(Portion& portion) {
    if (portion.once()) mean = nothing();
    each_sample(portion, [&](int k) { mean = plus(mean, weight, sample(k)); });
    if (portion.once()) mean = plus(nothing(), Real(1.0 / line.count), mean);
  }

  INLINE void fill_spectrum(Portion& portion) {
    if (portion.once()) spectrum.put(0, nothing());
    each_sample(portion, [&](int k) { spectrum.put(k, windowed(k)); });
    const Range padding = portion.of(line.padded - line.count);
    for (int k = padding.begin; k < padding.end; ++k) spectrum.put(line.count + k, nothing());
  }

  // One pass of the FFT, over blocks of `span` entries. The butterflies that share a twiddle factor come together.
  INLINE void transform_blocks(Portion& portion, int span) {
    const int blocks = spectrum.size / span;
    const Range due = portion.of(spectrum.size / 4, 4);
    const Complex step = phasor(Real(-TURN / span));
    if (due.opens()) wave = {Real(1), Real(0)};
    int offset = due.begin / blocks, block = due.begin % blocks;
    for (int left = due.end - due.begin; left > 0;) {
      const Complex second = times(wave, wave), third = times(second, wave);
      for (; block < blocks && left > 0; ++block, --left) {
        spectrum.butterfly(block * span + offset, span / 4, wave, second, third);
      }
      if (block == blocks) wave = times(wave, step), block = 0, ++offset;
    }
  }

  INLINE void transform(Portion& portion) {
    int span = spectrum.size;
    for (; span >= 4; span /= 4) transform_blocks(portion, span);
    const Range pairs = portion.of(span == 2 ? spectrum.size / 2 : 0, 2);
    for (int k = 2 * pairs.begin; k < 2 * pairs.end; k += 2) {
      const Complex a = spectrum[k], b = spectrum[k + 1];
      spectrum.put(k, {a.re + b.re, a.im + b.im});
      spectrum.put(k + 1, {a.re - b.re, a.im - b.im});
    }
  }

  // Three bins hold nearly all of a line's power, wherever it falls between them.
  INLINE void find_peak(Portion& portion) {
    const Range due = portion.of(line.paired ? line.padded - 1 : line.padded / 2);
    if (due.opens()) most = Real(-1), bin = best[0] = best[1] = best[2] = Real(0);
    if (due.begin == due.end) return;
    int place = spectrum.place_of(due.begin);
    Real top = power_of(spectrum[place]);
    place = spectrum.after(place);
    Real high = power_of(spectrum[place]);
    for (int k = due.begin + 1; k <= due.end; ++k) {
      const Real low = top;
      top = high;
      place = spectrum.after(place);
      high = power_of(spectrum[place]);
      const Real sum = low + top + high;
      const Mask better = most < sum;
      if (!any(better)) continue;
      most = select(better, sum, most);
      bin = select(better, Real(k), bin);
      best[0] = select(better, low, best[0]);
      best[1] = select(better, top, best[1]);
      best[2] = select(better, high, best[2]);
    }
  }

  // The top of the parabola through the logarithms of the three powers.
  INLINE Real angle_of_peak() const {
    const Real low = HERE::log(best[0] + Real(1e-300));
    const Real top = HERE::log(best[1] + Real(1e-300));
    const Real high = HERE::log(best[2] + Real(1e-300));
    const Real bend = top + top - low - high;
    const Real shift = min(max((high - low) / (bend + bend), Real(-1)), Real(1));
    return (bin + select(Real(0) < bend, shift, Real(0))) * Real(TURN / line.padded);
  }

  // One of Newton's steps toward the maximum of |A|^2, in the lanes that still need it. It moves by half a bin at
  // the most, and goes that far uphill where |A|^2 is not concave.
  INLINE void refine(Portion& portion, int round) {
    const Mask is_going = Real(LAST_STEP) < (round <= FEWEST_STEPS ? Real(1) : moved);
    if (!any(is_going)) {
      portion.of(line.count + 1);  // as many iterations as the work below
      return;
    }
    const bool with_slope = line.has_slopes && round >= FEWEST_STEPS;
    const Complex step = phasor(-turn);
    if (portion.once()) wave = step, sums[0] = sums[1] = sums[2] = slope = nothing();
    each_sample(portion, [&](int k) {
      const Complex term = times(windowed(k), wave);
      const Real time = Real(k - 0.5 * line.count);
      sums[0] = {sums[0].re + term.re, sums[0].im + term.im};
      sums[1] = plus(sums[1], time, term);
      sums[2] = plus(sums[2], time * time, term);
      if (with_slope) slope = plus(slope, weight, times(sample(k, true), wave));
      wave = times(wave, step);
    });
    if (!portion.once()) return;
    const Complex a = sums[0], b = sums[1], c = sums[2];
    const Real ascent = fnma(a.im, b.re, a.re * b.im);
    const Real bend = fma(a.re, c.re, a.im * c.im) - power_of(b);
    const Real half_bin = Real(TURN / 2 / line.count);
    const Real uphill = select(ascent < Real(0), -half_bin, half_bin);
    const Real change = select(Real(0) < bend, min(max(ascent / bend, -half_bin), half_bin), uphill);
    turn = select(is_going, turn + change, turn);
    moved = select(is_going, max(change, -change) * Real(line.count / TURN), moved);
    answer = select(is_going, result(), answer);
  }

  // The line's angle from one sample to the next. The slope's own line says which of its aliases it is.
  INLINE Real result() const {
    const Complex a = sums[0];
    const Real by_slope = fnma(a.im, slope.re, a.re * slope.im) / power_of(a);
    const Real whole_turns = floor(fma(by_slope - turn, Real(1 / TURN), Real(0.5)));
    const double noise = ROUNDINGS * (sizeof(Stored) == 4 ? 0x1p-23 : 0x1p-52) * line.count;
    const Mask is_line = Real(noise * noise) * power_of(mean) < power_of(a);
    return select(is_line, fma(whole_turns, Real(TURN), turn), Real(NOT_A_NUMBER));
  }
};

// Does a portion of the search. `kept` holds its variables between calls, and its last portion writes `found`.
PART void search_line(Line line, const Stored* log, Stored* scratch, Portion& portion, Rows<double> kept,
                      Place<double> found) {
  LineSearch search = {line, log, {scratch, line.padded}};
  // If this search's first iteration is not this call's, an earlier call has begun it.
  if (portion.passed < portion.first) search.each_kept([&](int k, Real& number) { number = kept[k]; });

  search.find_mean(portion);
  search.fill_spectrum(portion);
  search.transform(portion);
  search.find_peak(portion);
  if (portion.once()) search.turn = search.angle_of_peak();
  ROLLED for (int round = 1; round <= MOST_STEPS; ++round) search.refine(portion, round);
  if (portion.once()) found = search.answer;

  if (portion.leaves_work()) search.each_kept([&](int k, Real& number) { kept[k] = number; });
}
