// The mask over broad absorption, which a continuum fit leaves out (section 4.3).
#pragma once

#include "core/bitmap.hpp"
#include "spectra/batch.hpp"

namespace balcore {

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

// Marks broad absorption from pixel `first` on, in a time that does not depend on the window's
// width. Earlier pixels must have an ivar of 0.
void mask_absorption(Span<const float> flux,   // (pixels,)
                     Span<const float> model,  // (pixels,)
                     Span<const float> ivar,   // (pixels,) 0 marks a pixel to ignore
                     Index first, const MaskRule& rule,
                     Bitmap& mask,  // (pixels or more,) out
                     MaskScratch& scratch);

}  // namespace balcore
