// Narrow absorption lines and spikes, which a continuum fit leaves out (section 4.1).
#pragma once

#include "spectra/batch.hpp"

namespace balcore {

struct NarrowRule {
  Index window;        // pixels in the running median, odd
  float sigmas;        // a line lies this far below the median
  float spike_sigmas;  // a spike, less this much noise, ...
  float spike_factor;  // ... is still this many times the median; 0 looks for none
};

// Adds flag::narrow to each pixel that stands out from the median of the good pixels around it.
void flag_narrow(const Batch& batch, const NarrowRule& rule,
                 Span<Flags> flags,  // (pixels,) out: the batch's flags and the new ones
                 Index threads);

}  // namespace balcore
