#include "population/band_fluxes.hpp"

#include <algorithm>
#include <vector>

#include "core/functions.hpp"

namespace balcore {
namespace {

BALCORE_INLINE void dim(Span<float> flux, float start, float stop, float depth) {
  if (!(start < stop && depth > 0)) return;
  const auto end = static_cast<float>(flux.size());
  start = std::clamp(start, 0.f, end), stop = std::clamp(stop, 0.f, end);
  for (auto p = static_cast<Index>(start); static_cast<float>(p) < stop; ++p) {
    const auto left = static_cast<float>(p);
    flux[p] *= 1 - depth * (std::min(stop, left + 1) - std::max(start, left));
  }
}

}  // namespace

void band_fluxes(const ModelSpectra& spectra, Matrix<const float> responses,
                 Matrix<double> fluxes) {
  std::vector<float> storage(responses.columns);
  const Span<float> flux = storage;
  simd::dispatch([&](auto bytes) BALCORE_KERNEL {
    using Floats = simd::Vector<float, bytes>;
    constexpr Index step = simd::lanes<Floats>;
    for (Index s = 0; s < fluxes.rows; ++s) {
      for (Index p = 0; p < flux.size(); p += step) {
        Floats logarithm{};
        for (Index t = 0; t < spectra.terms.rows; ++t) {
          logarithm += spectra.coefficients(s, t) * simd::load<Floats>(spectra.terms.row(t), p);
        }
        simd::store(flux, p, simd::exponential(logarithm));
      }
      const Span<const float> boxes = spectra.boxes.row(s);
      for (Index k = 0; k < boxes.size(); k += 3) dim(flux, boxes[k], boxes[k + 1], boxes[k + 2]);
      for (Index b = 0; b < responses.rows; ++b) {
        Floats total{};
        for (Index p = 0; p < flux.size(); p += step) {
          total += simd::load<Floats>(responses.row(b), p) * simd::load<Floats>(flux, p);
        }
        fluxes(s, b) = simd::sum(total);
      }
    }
  });
}

}  // namespace balcore
