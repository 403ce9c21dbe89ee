// Finding the pixels that a continuum fit must leave out (sections 4.1 and 4.3).
#pragma once

#include "core/bitmap.hpp"
#include "spectra/batch.hpp"

namespace balcore {

struct NarrowRule {
  Index window;        // pixels in the running median, odd
  float sigmas;        // a line lies this far below the median
  float spike_sigmas;  // a spike, less this much noise, ...
  float spike_factor;  // ... is still this many times the median; 0 looks for none
};

struct MaskRule {
  Index window;  // pixels, odd
  Index grow;    // pixels added to each side of a masked region
  float sigmas;
  // By majority, most pixels of the window lie `sigmas` below the model. Otherwise the window's
  // weighted mean deficit is over `sigmas` of its own error, and over `depth` of the model.
  bool by_majority;
  float depth;
};

struct MaskScratch {
  simd::Buffer<double> evidence, weight;  // running totals
  Bitmap core;
};

// Adds flag::narrow to each pixel that stands out from the median of the good pixels around it.
void flag_narrow(const Batch& batch, const NarrowRule& rule,
                 Span<Flags> flags,  // (pixels,) out: the batch's flags and the new ones
                 Index threads);

// Marks broad absorption from pixel `first` on, in a time that does not depend on the window's
// width. Earlier pixels must have no say.
void mask_absorption(Span<const float> flux,   // (pixels,)
                     Span<const float> model,  // (pixels,)
                     Span<const float> ivar,   // (pixels,) 0 marks a pixel that has no say
                     Index first, const MaskRule& rule,
                     Bitmap& mask,  // (pixels or more,) out
                     MaskScratch& scratch);

}  // namespace balcore
