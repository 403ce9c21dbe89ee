#include "absorption/normalise.hpp"

#include <algorithm>
#include <cmath>
#include <vector>

#include "core/parallel.hpp"
#include "core/simd.hpp"

namespace balcore {
namespace {

void divide(Span<const float> flux, Span<const float> ivar, Span<const Flags> flags,
            Span<const float> continuum, Span<float> ratio, Span<float> weight, Span<Flags> state) {
  std::fill(state.begin(), state.end(), 0);
  simd::dispatch([=](auto bytes) BALCORE_KERNEL {
    using Floats = simd::Vector<float, bytes>;
    const Floats zero{}, none = simd::all<Floats>(not_measured);
    for (Index i = 0; i < flux.size(); i += simd::lanes<Floats>) {
      const Floats model = simd::positive_part(simd::load<Floats>(continuum, i));
      const Floats precision = simd::positive_part(simd::load<Floats>(ivar, i) * model * model);
      simd::store(weight, i, precision);
      simd::store(ratio, i,
                  simd::if_less(zero, precision, simd::load<Floats>(flux, i) / model, none));
      const std::uint32_t measured = simd::bits_less(zero, precision);
      if (measured == (1u << simd::lanes<Floats>)-1) continue;
      for (Index k = 0; k < std::min(simd::lanes<Floats>, flux.size() - i); ++k) {
        state[i + k] = measured >> k & 1 ? 0 : pixel::bad;
      }
    }
  });
  each_flagged(flags, flag::sky, [&](Index i) {
    if (state[i]) return;
    state[i] = pixel::sky;
    ratio[i] = not_measured;
    weight[i] = 0;
  });
}

// The first pixel from `from` on whose state is not 0 if `flagged`, or else is 0; or the end.
Index next(Span<const Flags> state, Index from, bool flagged) {
  for (; from < state.size(); from += simd::block) {
    const std::uint32_t bits = simd::bits_flagged(state, from, 0xff) ^ (flagged ? 0 : 0xffff);
    if (bits) return from + __builtin_ctz(bits);
  }
  return state.size();
}

Extent mend_runs(Span<float> ratio, Span<Flags> state, const GapRule& rule) {
  const Index n = state.size();
  Extent extent{0, n};
  for (Index start = next(state, 0, true); start < n;) {
    const Index stop = next(state, start, false);
    std::int32_t bad = 0;
    for (const Flags value : state.slice(start, stop)) bad += value & pixel::bad;
    if (start == 0) extent.start = stop;
    if (stop == n) extent.stop = start;

    const bool inside = start > 0 && stop < n;
    if (inside && bad <= rule.bridge) {
      const float step = (ratio[stop] - ratio[start - 1]) / static_cast<float>(stop - start + 1);
      for (Index i = start; i < stop; ++i) {
        ratio[i] = ratio[start - 1] + step * static_cast<float>(i - start + 1);
      }
    } else {
      const Flags treatment = inside && bad < rule.broad ? pixel::removed : pixel::gap;
      for (Flags& value : state.slice(start, stop)) value |= treatment;
    }
    start = next(state, stop, true);
  }
  return extent.start < extent.stop ? extent : Extent{};
}

void boxcar(Span<float> ratio, Index width, std::vector<float>& original) {
  original.assign(ratio.begin(), ratio.end());
  for (Index i = 0; i < ratio.size(); ++i) {
    if (std::isnan(original[i])) continue;
    float total = 0, count = 0;
    const Index stop = std::min(i + width / 2 + 1, ratio.size());
    for (Index j = std::max<Index>(i - width / 2, 0); j < stop; ++j) {
      if (std::isnan(original[j])) continue;
      total += original[j];
      ++count;
    }
    ratio[i] = total / count;
  }
}

}  // namespace

void normalise(const Batch& batch, Span<const float> continuum, const GapRule& rule,
               const NormalisedArrays<float, Flags, Extent>& out, Index threads) {
  parallel_for<std::vector<float>>(
      batch.size(), threads, [&](Index i, std::vector<float>& scratch) {
        const Span<float> ratio = batch.of(i, out.ratio);
        const Span<Flags> state = batch.of(i, out.state);
        divide(batch.of(i, batch.flux), batch.of(i, batch.ivar), batch.of(i, batch.flags),
               batch.of(i, continuum), ratio, batch.of(i, out.weight), state);
        out.extent[i] = mend_runs(ratio, state, rule);
        if (rule.smooth > 1) boxcar(ratio, rule.smooth, scratch);
      });
}

}  // namespace balcore
