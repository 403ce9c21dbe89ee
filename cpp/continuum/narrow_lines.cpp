#include "continuum/narrow_lines.hpp"

#include <algorithm>

#include "core/parallel.hpp"

namespace balcore {
namespace {

// Missing pixels are infinite: above every threshold, so they are counted and then discounted.
constexpr float missing = infinity;

// Bit i is set if most of the pixels present in the window that starts at window[i] are above
// high[i], or most are below low[i]. That is to compare with the median, without sorting.
template <class V>
BALCORE_INLINE std::uint32_t outliers(const float* window, Index width, const V& high,
                                      const V& low) {
  // Most of the window is above a threshold only if both of some pair are, and that is rare.
  const V none = simd::all<V>(missing);
  V highest = -none, lowest = none;
  for (Index j = 0; j < width / 2; ++j) {
    const V lesser =
        simd::min(simd::load<V>(window + j), simd::load<V>(window + j + width / 2 + 1));
    highest = simd::max(highest, lesser);
    lowest = simd::min(lowest, lesser);
  }
  if (!(simd::bits_less(high, highest) | simd::bits_less(lowest, low))) return 0;

  V above{}, below{}, present{};
  for (Index j = 0; j < width; ++j) {
    const V neighbour = simd::load<V>(window + j);
    above = simd::if_less(high, neighbour, above + 1, above);
    below = simd::if_less(neighbour, low, below + 1, below);
    present = simd::if_less(neighbour, none, present + 1, present);
  }
  above -= static_cast<float>(width) - present;
  return simd::bits_less(present, 2 * simd::max(above, below));
}

void flag_narrow_one(Span<const float> flux, Span<const float> ivar, const NarrowRule& rule,
                     Span<Flags> flags, simd::Buffer<float>& scratch) {
  const Index n = flux.size(), half = rule.window / 2, blocked = round_up(n, simd::block);
  scratch.resize(blocked + 2 * half);
  float* const padded = scratch.data();
  std::fill_n(padded, half, missing);
  std::fill(scratch.begin() + half + n, scratch.end(), missing);

  simd::dispatch([=](auto bytes) BALCORE_KERNEL {
    using Floats = simd::Vector<float, bytes>;
    const Floats none = simd::all<Floats>(missing), zero{};
    for (Index i = 0; i < n; i += simd::lanes<Floats>) {
      simd::store(padded + half + i, simd::if_less(zero, simd::load<Floats>(ivar, i),
                                                   simd::load<Floats>(flux, i), none));
    }
    const float shrink = rule.spike_factor > 0 ? 1 / rule.spike_factor : 0;
    for (Index i = 0; i < n; i += simd::lanes<Floats>) {
      const Floats value = simd::load<Floats>(flux, i), weight = simd::load<Floats>(ivar, i);
      const Floats sigma = 1 / simd::sqrt(weight);
      const Floats spike = (value - rule.spike_sigmas * sigma) * shrink;
      std::uint32_t found = outliers(padded + i, rule.window, value + rule.sigmas * sigma,
                                     simd::if_less(zero, spike, spike, -none));
      for (found &= simd::bits_less(zero, weight); found; found &= found - 1) {
        flags[i + __builtin_ctz(found)] |= flag::narrow;
      }
    }
  });
}

}  // namespace

void flag_narrow(const Batch& batch, const NarrowRule& rule, Span<Flags> flags, Index threads) {
  parallel_for<simd::Buffer<float>>(
      batch.size(), threads, [&](Index i, simd::Buffer<float>& scratch) {
        const Span<const Flags> known = batch.of(i, batch.flags);
        std::copy(known.begin(), known.end(), batch.of(i, flags).begin());
        flag_narrow_one(batch.of(i, batch.flux), batch.of(i, batch.ivar), rule, batch.of(i, flags),
                        scratch);
      });
}

}  // namespace balcore
