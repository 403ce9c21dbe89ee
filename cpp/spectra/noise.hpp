// The noise as it really is: the stated errors against the flux's own scatter, and spikes.
//
// With f the mean flux of a block of pixels, the bend d = f[k] - (f[k - lag] + f[k + lag]) / 2 has
// the variance  s^2 (stated variance of d) + (structure * f)^2,  where s is the true noise over the
// stated. Blocks are about as wide as a trough is narrow, so that noise which neighbouring pixels
// share counts in full. Single pixels give a second estimate, which the true s cannot be under.
// Only that one raises the errors if neighbours share no noise, since troughs can bend the blocks.
#pragma once

#include "spectra/batch.hpp"

namespace balcore {

struct NoiseRule {
  Matrix<const double> windows;  // (windows, 2) rest-frame positions; only these are compared
  Index block;                   // pixels, even
  float structure;               // the most that a quasar itself bends, as a fraction of its flux
  float white;                   // the noise is white if s at a lag of 3 is under this times s at 1
  float tolerance;               // the errors are kept unless |ln s| is over this,
  float sigmas;                  // by so many of its standard errors
  float noiseless;       // flux that scatters by under this fraction is a model, and is left alone
  float spike_sigmas;    // a spike stands this far beyond the pixels on both sides,
  float spike_contrast;  // and this fraction of their flux more
  float straight;        // a filled gap bends by under this fraction of the usual scatter,
  Index gap_pixels;      // for so many measured pixels
};

// Divides each spectrum's inverse variance by s^2. Makes it 0 on spikes of one or two pixels, and
// where a gap was filled with a straight line.
void correct_noise(const Batch& batch, const NoiseRule& rule,
                   Span<float> ivar,   // (pixels,) out
                   Span<float> scale,  // (spectra,) out: s, or 1 where the errors are kept
                   Index threads);

}  // namespace balcore
