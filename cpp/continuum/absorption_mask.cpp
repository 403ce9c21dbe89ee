// One pass of the mask of section 4.3. iterate_mask, in masked_fit.cpp, repeats it after each fit.
#include "continuum/absorption_mask.hpp"

#include <algorithm>

namespace balcore {
namespace {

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
