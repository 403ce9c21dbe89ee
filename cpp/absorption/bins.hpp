// A stretch of a spectrum, binned for the hidden Markov model.
#pragma once

#include "absorption/hidden_markov.hpp"
#include "absorption/search.hpp"

namespace balcore {

struct BinRule {
  Index bin;              // pixels
  float roughness;        // added to each bin's noise, since the model has only a few depths
  float continuum_floor;  // added to the continuum's fractional error, for what no fit can model
  // This is added in quadrature to the weak state's depth at the ends of the data, and fades to
  // nothing over so many pixels.
  float end_flaw, end_pixels;
};

// Fills all but the bins' weak transmission.
void gather(const Stretch& stretch,
            Span<const float> continuum_error,  // (stretch's pixels,) fractional
            const BinRule& rule, std::vector<Bin>& bins);

void set_weak_transmission(const Stretch& stretch, const Chain& chain, const BinRule& rule,
                           Span<Bin> bins);

}  // namespace balcore
