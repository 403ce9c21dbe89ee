// Summaries of a few pixels of each spectrum.
#pragma once

#include <algorithm>

#include "spectra/batch.hpp"

namespace balcore {

// Some pixels of each spectrum, by their places within it. Those beyond its ends are passed over.
struct Windows {
  Span<const Index> first;  // (spectra,)
  Index count;

  std::pair<Index, Index> of(Index spectrum, Index pixels) const {
    const Index start = std::clamp<Index>(first[spectrum], 0, pixels);
    return {start, std::clamp(first[spectrum] + count, start, pixels)};
  }
};

// The median of flux / sigma over the good pixels of each window; NaN if it has none.
void window_snr(const Batch& batch, const Windows& windows,
                Span<float> snr,  // (spectra,) out
                Index threads);

// The same over `samples` pixels, spread evenly along each spectrum.
void sampled_snr(const Batch& batch, Index samples, Span<float> snr, Index threads);

// The mean of flux / sigma over the good pixels of each window; NaN if it has none.
void window_mean_snr(const Batch& batch, const Windows& windows, Span<float> snr, Index threads);

struct WeightedSum {
  float signal;  // the sum of weight * value
  float weight;
};

void window_sums(const Batch& batch, const Windows& windows,
                 Span<const float> values,   // (pixels,) may be NaN where the weight is 0
                 Span<const float> weights,  // (pixels,)
                 Span<WeightedSum> sums,     // (spectra,) out
                 Index threads);

// Within each window, a ratio of `threshold` or more takes its 3-pixel mean if that mean and its
// two neighbours' are all below the threshold.
void mend_high_pixels(const Batch& batch, const Windows& windows, float threshold,
                      Span<float> ratio,  // (pixels,) in and out
                      Index threads);

}  // namespace balcore
