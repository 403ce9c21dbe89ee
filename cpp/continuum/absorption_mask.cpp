#include "continuum/absorption_mask.hpp"

#include <algorithm>
#include <cmath>

#include "core/parallel.hpp"

namespace balcore {
namespace {

// Missing pixels are infinite: above every threshold, so they are counted and then discounted.
constexpr float missing = std::numeric_limits<float>::infinity();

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

// Writes the running totals of a stream of vectors, after `lead` zeros.
class Totals {
 public:
  Totals(simd::Buffer<double>& out, Index lead) : next_(std::fill_n(out.data(), lead, 0.0)) {}

  template <class V>
  BALCORE_INLINE void add(const V& values) {
    const V sums = simd::running_sums(values);
    for (const auto& half : simd::widen(sums)) {
      simd::store(next_, half + total_);
      next_ += simd::lanes<V> / 2;
    }
    total_ += sums[simd::lanes<V> - 1];
  }

  void finish(Index trail) { std::fill_n(next_, trail, total_); }

 private:
  double* next_;
  double total_ = 0;
};

template <class V>
BALCORE_INLINE V window_sums(const double* totals, Index window) {
  using Doubles = simd::Like<double, V>;
  return simd::convert<float>(simd::load<Doubles>(totals + window) - simd::load<Doubles>(totals));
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

void mask_absorption(Span<const float> flux, Span<const float> model, Span<const float> ivar,
                     Index first, const MaskRule& rule, Bitmap& mask, MaskScratch& scratch) {
  const Index n = flux.size(), start = first / simd::block * simd::block, half = rule.window / 2;
  // Whole blocks lead the totals, so that each vector of them is stored aligned.
  const Index lead = round_up(half + 1, simd::block);
  const auto size = static_cast<std::size_t>(lead + n - start + simd::block + half);
  for (auto* totals : {&scratch.evidence, &scratch.weight})
    totals->resize(std::max(totals->size(), size));
  scratch.core.reset(n);

  simd::dispatch([=, &scratch](auto bytes) BALCORE_KERNEL {
    using Floats = simd::Vector<float, bytes>;
    const Floats zero{}, one = simd::all<Floats>(1);
    const float squared = rule.sigmas * rule.sigmas;
    Totals evidence(scratch.evidence, lead), weight(scratch.weight, lead);
    for (Index i = start; i < n; i += simd::lanes<Floats>) {
      const Floats expected = simd::load<Floats>(model, i), precision = simd::load<Floats>(ivar, i);
      const Floats deficit = expected - simd::load<Floats>(flux, i);
      if (rule.by_majority) {
        const Floats counts = simd::if_less(zero, precision, one, zero);
        const Floats signed_square = deficit * simd::max(deficit, -deficit) * precision;
        evidence.add(simd::if_less(signed_square, simd::all<Floats>(squared), zero, counts));
        weight.add(counts);
      } else {
        evidence.add(precision * expected * deficit);
        weight.add(precision * expected * expected);
      }
    }
    evidence.finish(half);
    weight.finish(half);

    const float least_fraction = rule.by_majority ? 0.5f : rule.depth;
    const float significance = rule.by_majority ? 0 : squared;
    const double* evidence_totals = &scratch.evidence[lead - half - 1];
    const double* weight_totals = &scratch.weight[lead - half - 1];
    for (Index i = start; i < n; i += simd::lanes<Floats>) {
      const Floats found = window_sums<Floats>(evidence_totals + (i - start), rule.window);
      const Floats possible = window_sums<Floats>(weight_totals + (i - start), rule.window);
      // Rounding can leave a little of either in a window that has no data.
      const std::uint32_t deep =
          simd::bits_less(zero, possible) & simd::bits_less(least_fraction * possible, found);
      scratch.core.add_bits(i, deep & simd::bits_less(significance * possible, found * found));
    }
  });

  scratch.core.keep_only(first, n);
  mask.clear();
  scratch.core.each_run([&](Index from, Index to) {
    mask.add(std::max(from - rule.grow, first), std::min(to + rule.grow, n));
  });
}

}  // namespace balcore
