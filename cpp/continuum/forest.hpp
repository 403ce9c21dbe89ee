// The mean transmission of the Lyman-alpha forest.
#pragma once

#include "spectra/batch.hpp"

namespace balcore {

// out = values * exp(-strength * depth), with the depth at each pixel's nearest grid position.
void attenuate(const Batch& batch,
               Span<const float> values,    // (pixels,)
               Span<const float> strength,  // (spectra,)
               Span<const float> depth,     // from position 0; beyond its end there is none
               Span<float> out);            // (pixels,)

}  // namespace balcore
