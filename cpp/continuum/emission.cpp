#include "continuum/emission.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <vector>

#include "core/parallel.hpp"
#include "spectra/medians.hpp"

namespace balcore {
namespace {

// The pixels whose centres lie in the band. They may fall outside the spectrum.
std::pair<Index, Index> pixels_in(const Band& band, double origin) {
  return {static_cast<Index>(std::ceil(band.blue - origin)),
          static_cast<Index>(std::floor(band.red - origin)) + 1};
}

struct BandFluxScratch {
  simd::Buffer<float> window;
  std::vector<float> flux, snr;
};

BandFlux band_flux_of(Span<const float> continuum, Span<const float> ivar, Span<const Flags> flags,
                      double origin, const BandFluxRule& rule, BandFluxScratch& scratch) {
  auto [start, stop] = pixels_in(rule.band, origin);
  start = std::clamp<Index>(start, 0, continuum.size());
  stop = std::clamp(stop, start, continuum.size());
  if (start == stop) return {};
  scratch.flux.resize(stop - start);
  scratch.snr.resize(stop - start);
  const Span<float> flux = scratch.flux, snr = scratch.snr;
  running_median(continuum, start, rule.window, flux, scratch.window);

  Index good = 0;
  for (Index i = start; i < stop; ++i) {
    if (!(ivar[i] > 0) || flags[i] & flag::sky || !std::isfinite(continuum[i])) continue;
    flux[good] = flux[i - start];
    snr[good] = flux[good] * std::sqrt(ivar[i]);
    ++good;
  }
  if (good < rule.min_pixels) return {};
  return {median(flux.slice(0, good)), median(snr.slice(0, good))};
}

Line line_of(Span<const float> continuum, double origin, const LineRule& rule) {
  const auto covered = [&](std::pair<Index, Index> pixels) {
    return pixels.first >= 0 && pixels.first < pixels.second && pixels.second <= continuum.size();
  };
  const auto blue = pixels_in(rule.blue_anchor, origin), red = pixels_in(rule.red_anchor, origin);
  const auto [start, stop] = pixels_in(rule.line, origin);
  if (!covered(blue) || !covered(red) || !covered({start, stop})) return {};
  const auto log_mean = [&](std::pair<Index, Index> pixels) {
    const Span<const float> values = continuum.slice(pixels.first, pixels.second);
    return std::log(std::accumulate(values.begin(), values.end(), 0.0) /
                    static_cast<double>(values.size()));
  };
  const auto centre = [](std::pair<Index, Index> pixels) {
    return static_cast<double>(pixels.first + pixels.second - 1) / 2;
  };
  const double rate = (log_mean(red) - log_mean(blue)) / (centre(red) - centre(blue));

  // Calls visit(pixel, line flux, equivalent width) for each pixel until it returns false.
  const auto walk = [&, first = start, last = stop](const auto& visit) {
    double base = std::exp(log_mean(blue) + rate * (static_cast<double>(first) - centre(blue)));
    double width =
        rule.pixel_width * std::exp(rule.pixel_width * (origin + static_cast<double>(first)));
    const double fading = std::exp(rate), widening = std::exp(rule.pixel_width);
    for (Index i = first; i < last; ++i, base *= fading, width *= widening) {
      const double flux = (continuum[i] - base) * width;
      if (!visit(i, flux, flux / base)) return;
    }
  };
  Line line{0, not_measured};
  double total = 0, passed = 0;
  walk([&](Index, double flux, double width) {
    total += flux;
    line.equivalent_width += width;
    return true;
  });
  if (!(total > 0)) return line;
  walk([&](Index i, double flux, double) {
    if ((passed += flux) < total / 2) return true;
    const double position = origin + static_cast<double>(i) + 0.5 - (passed - total / 2) / flux;
    line.midpoint = std::exp(rule.pixel_width * position);
    return false;
  });
  return line;
}

}  // namespace

void measure_band_flux(const Batch& batch, Span<const float> continuum, const BandFluxRule& rule,
                       Span<BandFlux> results, Index threads) {
  parallel_for<BandFluxScratch>(batch.size(), threads, [&](Index i, BandFluxScratch& scratch) {
    results[i] = band_flux_of(batch.of(i, continuum), batch.of(i, batch.ivar),
                              batch.of(i, batch.flags), batch.origin[i], rule, scratch);
  });
}

void measure_line(const Batch& batch, Span<const float> continuum, const LineRule& rule,
                  Span<Line> lines, Index threads) {
  parallel_for(batch.size(), threads,
               [&](Index i) { lines[i] = line_of(batch.of(i, continuum), batch.origin[i], rule); });
}

}  // namespace balcore
