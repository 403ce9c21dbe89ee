#include "spectra/medians.hpp"

#include <algorithm>
#include <cmath>

namespace balcore {
namespace {

// Takes `leaving` out of each lane's sorted list, and puts `entering` in its place in the order.
template <class V>
BALCORE_INLINE void replace(float* sorted, Index size, const V& leaving, const V& entering) {
  constexpr Index lanes = simd::lanes<V>;
  V before = simd::all<V>(-infinity), current = simd::load<V>(sorted);
  for (Index k = 0; k < size; ++k) {
    const V after = simd::load<V>(sorted + (k + 1) * lanes);
    const V kept = simd::if_less(current, leaving, current, after);
    simd::store(sorted + k * lanes, simd::min(simd::max(before, entering), kept));
    before = kept;
    current = after;
  }
}

}  // namespace

// A bisection whose two ends move to the nearest of the values, so it takes about log2(n) steps.
float ranked(Span<const float> values, Index rank) {
  float result = 0;
  simd::dispatch([=, &result](auto bytes) BALCORE_KERNEL {
    using Floats = simd::Vector<float, bytes>;
    constexpr Index lanes = simd::lanes<Floats>;
    const Floats most = simd::all<Floats>(infinity);
    const Index whole = values.size() / lanes * lanes;
    const Floats last =
        simd::if_bit((1u << (values.size() - whole)) - 1, simd::load<Floats>(values, whole), most);

    Floats lows = last, highs = simd::if_less(last, most, last, -most);
    for (Index i = 0; i < whole; i += lanes) {
      lows = simd::min(lows, simd::load<Floats>(&values[i]));
      highs = simd::max(highs, simd::load<Floats>(&values[i]));
    }
    float low = simd::smallest(lows), high = simd::largest(highs);
    while (low < high) {
      const float middle = low / 2 + high / 2;
      const float pivot = low <= middle && middle < high ? middle : low;
      const Floats pivots = simd::all<Floats>(pivot);
      Floats above = most, below = -most;
      simd::Integers<Floats> greater{};
      for (Index i = 0; i <= whole; i += lanes) {
        const Floats sample = i < whole ? simd::load<Floats>(&values[i]) : last;
        greater = simd::if_less(pivots, sample, greater + 1, greater);
        above = simd::min(above, simd::if_less(pivots, sample, sample, most));
        below = simd::max(below, simd::if_less(pivots, sample, -most, sample));
      }
      if (static_cast<double>(whole + lanes - rank) > simd::sum(greater)) {
        high = simd::largest(below);
      } else {
        low = simd::smallest(above);
      }
    }
    result = low;
  });
  return result;
}

float median(Span<const float> values) {
  const Index n = values.size();
  if (n == 0) return not_measured;
  const float upper = ranked(values, n / 2);
  return n % 2 ? upper : (upper + ranked(values, n / 2 - 1)) / 2;
}

// Each lane slides its own sorted window along its own piece. Missing values are infinite.
void running_median(Span<const float> values, Index start, Index window, Span<float> medians,
                    simd::Buffer<float>& scratch) {
  simd::dispatch([=, &scratch](auto bytes) BALCORE_KERNEL {
    using Floats = simd::Vector<float, bytes>;
    constexpr Index lanes = simd::lanes<Floats>;
    const Index piece = round_up(medians.size(), lanes) / lanes, steps = piece + window - 1;
    scratch.assign((2 * window + 1 + steps) * lanes, infinity);
    float* const sorted = scratch.data();  // (window + 1, lanes)
    float* const stream =
        sorted + (2 * window + 1) * lanes;  // (steps, lanes), after a window of none
    for (Index lane = 0; lane < lanes; ++lane) {
      const Index first = start + lane * piece - window / 2;
      for (Index t = std::max<Index>(-first, 0); t < std::min(steps, values.size() - first); ++t) {
        if (std::isfinite(values[first + t])) stream[t * lanes + lane] = values[first + t];
      }
    }

    const Floats missing = simd::all<Floats>(infinity);
    simd::Integers<Floats> count{};
    for (Index t = 0; t < steps; ++t) {
      const Floats leaving = simd::load<Floats>(stream + (t - window) * lanes);
      const Floats entering = simd::load<Floats>(stream + t * lanes);
      replace(sorted, window, leaving, entering);
      count = simd::if_less(leaving, missing, count - 1, count);
      count = simd::if_less(entering, missing, count + 1, count);
      if (t < window - 1) continue;
      for (Index lane = 0, i = t - window + 1; lane < lanes && i < medians.size();
           ++lane, i += piece) {
        const Index n = count[lane];
        medians[i] = n > 0 ? (sorted[n / 2 * lanes + lane] + sorted[(n - 1) / 2 * lanes + lane]) / 2
                           : not_measured;
      }
    }
  });
}

}  // namespace balcore
