// Where, and how strongly, a spectrum shows a quasar's emission lines.
//
// The spectrum's contrast (coarse bins over their running mean, less 1) is fitted with that of a
// template, at every redshift. A wrong redshift fits better elsewhere; a star fits nowhere.
#pragma once

#include "spectra/batch.hpp"

namespace balcore {

struct MatchRule {
  Index bin;     // pixels
  Index window;  // bins in the running mean, odd
  float misfit;  // added to the noise of each bin's contrast
  float lowest;  // contrasts are clipped to these, so that no trough or spike decides
  float highest;
  Index slack;                 // bins by which the lines may be off the stated redshift
  Index first_bin;             // the template's, counted from rest-frame grid position 0
  Span<const float> contrast;  // (bins,) the template's
};

struct LineMatch {
  // Near the stated redshift: the lines' strength relative to the template's, and in sigmas.
  float strength = not_measured;
  float significance = not_measured;
  // The same wherever the fit is best, and by how many pixels the lines lie to the red there.
  float best_strength = not_measured;
  float best_significance = not_measured;
  float best_shift = not_measured;
};

void match_lines(const Batch& batch, const MatchRule& rule,
                 Span<LineMatch> matches,  // (spectra,) out
                 Index threads);

}  // namespace balcore
