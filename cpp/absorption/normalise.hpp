// Flux over continuum, with the treatment of bad pixels and sky lines (sections 4.8 and 5).
#pragma once

#include "spectra/batch.hpp"

namespace balcore {

namespace pixel {
inline constexpr Flags bad = 1;      // no measurement
inline constexpr Flags sky = 2;      // measured, but on a sky line
inline constexpr Flags removed = 4;  // adds nothing to a trough, and does not end it
inline constexpr Flags gap = 8;      // in a broad gap, or past the data: it ends a trough
inline constexpr Flags missing = removed | gap;
}  // namespace pixel

struct GapRule {
  Index bridge;  // a run with at most this many bad pixels is interpolated, as sky lines are
  Index broad;   // a run of this many or more is a gap; those in between are removed
  Index smooth;  // pixels in a boxcar, odd
};

// The first pixel that has both a measurement and a continuum, and one past the last.
struct Extent {
  Index start = 0;
  Index stop = 0;
};

template <class Float, class State, class Bounds>
struct NormalisedArrays {
  Span<Float> ratio;    // (pixels,) NaN where a pixel is removed or in a gap
  Span<Float> weight;   // (pixels,) the inverse variance of the unsmoothed ratio; 0 if not measured
  Span<State> state;    // (pixels,)
  Span<Bounds> extent;  // (spectra,)
};

using Normalised = NormalisedArrays<const float, const Flags, const Extent>;

void normalise(const Batch& batch, Span<const float> continuum, const GapRule& rule,
               const NormalisedArrays<float, Flags, Extent>& out, Index threads);

}  // namespace balcore
