// The photometry of model spectra.
#pragma once

#include "core/span.hpp"

namespace balcore {

// Spectra that differ by smooth factors, and by ranges of pixels that are dimmed.
struct ModelSpectra {
  Matrix<const float> terms;         // (terms, pixels) in the logarithm of the flux
  Matrix<const float> coefficients;  // (spectra, terms)
  Matrix<const float> boxes;         // (spectra, 3 × boxes) each one's start, stop and depth
};

// fluxes[s, b] = Σ_p responses[b, p] exp(Σ_t coefficients[s, t] terms[t, p]) Π_k (1 - depth_k c_kp)
//
// Pixel p runs from p to p + 1, and c_kp is the fraction of it that box k covers.
void band_fluxes(const ModelSpectra& spectra,
                 Matrix<const float> responses,  // (bands, pixels)
                 Matrix<double> fluxes);         // (spectra, bands) out

}  // namespace balcore
