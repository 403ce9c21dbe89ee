// Medians and other order statistics, without the branches that make sorting slow.
#pragma once

#include "core/simd.hpp"

namespace balcore {

// The value that would be at place `rank` if they were sorted. All must be finite.
float ranked(Span<const float> values, Index rank);

// NaN if there are none.
float median(Span<const float> values);

// medians[i] is that of the finite values within window / 2 of values[start + i]; NaN if none.
void running_median(Span<const float> values, Index start,
                    Index window,         // odd
                    Span<float> medians,  // out
                    simd::Buffer<float>& scratch);

}  // namespace balcore
