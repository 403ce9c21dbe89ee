// Flux over continuum on bins of a few pixels, at a fixed place in the rest frame.
#pragma once

#include <algorithm>
#include <cmath>

#include "core/span.hpp"

namespace balcore {

struct BinnedRatio {
  float ratio;   // 1 if the bin has no data
  float weight;  // inverse variance; 0 if it has none
  float error;   // of the continuum, as a fraction
};

// One spectrum's pixels.
struct RatioPixels {
  Span<const float> ratio;   // may be NaN where the weight is 0
  Span<const float> weight;  // inverse variance
  Span<const float> error;   // of the continuum, as a fraction
  double origin;             // rest-frame grid position of the first

  Index nearest(double position) const {
    return static_cast<Index>(std::floor(position - origin + 0.5));
  }

  // The pixels [start, start + count), of which any may lie beyond the spectrum's ends.
  BinnedRatio bin(Index start, Index count) const {
    float total = 0, signal = 0, largest_error = 0;
    for (Index i = std::max<Index>(start, 0); i < std::min(start + count, ratio.size()); ++i) {
      if (!(weight[i] > 0)) continue;
      total += weight[i];
      signal += weight[i] * ratio[i];
      largest_error = error[i] > largest_error ? error[i] : largest_error;
    }
    return std::isfinite(signal) && total > 0 ? BinnedRatio{signal / total, total, largest_error}
                                              : BinnedRatio{1, 0, 0};
  }
};

}  // namespace balcore
