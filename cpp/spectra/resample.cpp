#include "spectra/resample.hpp"

#include <algorithm>
#include <cmath>

#include "core/parallel.hpp"
#include "core/simd.hpp"

namespace balcore {
namespace {

// How far a pixel may lie from a grid position, in pixels, and still count as on it.
constexpr double alignment_tolerance = 0.25;
// Offsets smaller than this are the rounding of single-precision wavelengths.
constexpr double rounding = 0.02;
// Wavelengths closer than this are the same.
constexpr double same_position = 0.002;
// A step of this many times the pixel's width may be a gap in the data.
constexpr double least_gap = 1.5;
// Scaled values beyond this factor of 1 are stand-ins for "no data", and would overflow a fit.
constexpr double dynamic_range = 1e12;
// So is a flux such as -999: below minus the typical flux, and this far below zero.
constexpr double impossible_sigmas = 8;

double position(double wavelength, const Grid& grid) { return std::log10(wavelength) / grid.step; }

bool within(double wavelength, const Grid& grid) {
  return wavelength >= grid.shortest && wavelength <= grid.longest;
}

double snapped(double origin) {
  return std::abs(origin - std::round(origin)) < rounding ? std::round(origin) : origin;
}

// True if each wavelength is the first times growth[i].
bool is_aligned(Span<const double> wavelength, Span<const double> growth, const Grid& grid) {
  const Index n = wavelength.size();
  if (n == 0 || n > growth.size()) return false;
  if (!within(wavelength[0], grid) || !within(wavelength[n - 1], grid)) return false;
  const double tolerance = alignment_tolerance * grid.step * std::log(10.0);
  Index matches = 0;
  simd::dispatch([&](auto) BALCORE_KERNEL {
    Index count = 0;
    for (Index i = 0; i < n; ++i) {
      const double expected = wavelength[0] * growth[i];
      count += std::abs(wavelength[i] - expected) < tolerance * expected;
    }
    matches = count;
  });
  return matches == n;
}

struct Sample {
  double position;
  Index pixel;
};

std::vector<Sample> ascending(Span<const double> wavelength, const Grid& grid) {
  std::vector<Sample> samples;
  samples.reserve(wavelength.size());
  for (Index i = 0; i < wavelength.size(); ++i) {
    if (within(wavelength[i], grid)) samples.push_back({position(wavelength[i], grid), i});
  }
  const auto bluer = [](const Sample& a, const Sample& b) { return a.position < b.position; };
  if (!std::is_sorted(samples.begin(), samples.end(), bluer)) {
    std::stable_sort(samples.begin(), samples.end(), bluer);
  }
  return samples;
}

Placement place_one(Span<const double> wavelength, Span<const double> growth, const Grid& grid) {
  if (is_aligned(wavelength, growth, grid)) {
    return {snapped(position(wavelength[0], grid)), wavelength.size(), true, true};
  }
  const std::vector<Sample> samples = ascending(wavelength, grid);
  if (samples.empty()) return {};
  // A spectrum with the grid's spacing keeps its own phase, though reversed or missing rows.
  const double first = samples.front().position;
  const bool in_phase = std::all_of(samples.begin(), samples.end(), [&](const Sample& sample) {
    const double distance = sample.position - first;
    return std::abs(distance - std::round(distance)) < alignment_tolerance;
  });
  const double origin = in_phase ? snapped(first) : std::round(first);
  return {origin, std::llround(samples.back().position - origin) + 1, false, in_phase};
}

// A power of two, so that dividing by it changes no digit.
double flux_scale(const Observed& spectrum) {
  // The lower quartile rather than the median, because huge errors can stand for bad pixels.
  const double size = typical_size(spectrum.flux, spectrum.ivar, 0.25);
  return std::isnan(size) ? 1 : std::ldexp(1.0, std::ilogb(size));
}

// NaN fails every comparison, so it is caught too.
BALCORE_INLINE bool usable(double flux, double ivar) {
  return (std::abs(flux) < dynamic_range) & (ivar > 1 / dynamic_range) &
         (ivar < dynamic_range * dynamic_range) &
         ((flux > -1) | (flux * flux * ivar < impossible_sigmas * impossible_sigmas));
}

void copy_aligned(const Observed& spectrum, double scale, Span<float> flux, Span<float> ivar) {
  simd::dispatch([=](auto) BALCORE_KERNEL {
    const double inverse = 1 / scale;
    for (Index i = 0; i < flux.size(); ++i) {
      const double value = spectrum.flux[i] * inverse;
      const double weight = spectrum.ivar[i] * scale * scale;
      const bool good = usable(value, weight);
      flux[i] = static_cast<float>(good ? value : 0);
      ivar[i] = static_cast<float>(good ? weight : 0);
    }
  });
}

// A measured pixel, or those that share a wavelength.
struct Pixel {
  double position;
  Index first_sample;
  Index start = 0, stop = 0;  // the grid's pixels that it covers
};

// Whether steps like that from pixel i to the next keep recurring on one side of it. They are then
// no gaps in the data, but the uneven spacing of interleaved exposures or rounded wavelengths.
bool step_recurs(const std::vector<Pixel>& pixels, Index i) {
  constexpr Index blocks = 3, block_size = 6;
  const auto step = [&](Index j) {
    const bool inside = j >= 0 && j + 1 < static_cast<Index>(pixels.size());
    return inside ? pixels[j + 1].position - pixels[j].position : 0;
  };
  const auto in_every_block = [&](Index direction) {
    for (Index block = 0; block < blocks; ++block) {
      double largest = 0;
      for (Index j = 1; j <= block_size; ++j) {
        largest = std::max(largest, step(i + direction * (block * block_size + j)));
      }
      if (step(i) >= least_gap * largest) return false;
    }
    return true;
  };
  return in_every_block(-1) || in_every_block(1);
}

bool same_wavelengths(const Observed& one, const Observed& other) {
  const Index n = one.wavelength.size();
  return n == other.wavelength.size() && n > 0 &&
         !std::memcmp(one.wavelength.data(), other.wavelength.data(), n * sizeof(double));
}

// Where each pixel goes depends on the wavelengths alone, which a survey's spectra often share.
class Rebinner {
 public:
  // Returns the mean number of grid pixels that a measured pixel covers.
  double rebin(const Observed& spectrum, double scale, const Placement& placement, const Grid& grid,
               Span<float> flux, Span<float> ivar) {
    if (!same_wavelengths(spectrum, planned_)) plan(spectrum, placement, grid);
    for (auto* sums : {&total_, &weights_}) simd::set_zeros(*sums, flux.size());
    const double inverse = 1 / scale;
    Index used = 0, covered = 0;
    for (std::size_t i = 0; i + 1 < pixels_.size(); ++i) {
      const Pixel& pixel = pixels_[i];
      double signal = 0, weight = 0;
      for (Index k = pixel.first_sample; k < pixels_[i + 1].first_sample; ++k) {
        const double value = spectrum.flux[samples_[k].pixel] * inverse;
        const double sample_ivar = spectrum.ivar[samples_[k].pixel] * scale * scale;
        if (usable(value, sample_ivar)) signal += sample_ivar * value, weight += sample_ivar;
      }
      if (weight == 0) continue;
      const Index width = pixel.stop - pixel.start;
      if (width > 1) signal /= static_cast<double>(width), weight /= static_cast<double>(width);
      for (Index j = std::max<Index>(pixel.start, 0); j < std::min(pixel.stop, flux.size()); ++j) {
        total_[j] += signal;
        weights_[j] += weight;
      }
      ++used;
      covered += width;
    }
    for (Index j = 0; j < flux.size(); ++j) {
      flux[j] = static_cast<float>(weights_[j] > 0 ? total_[j] / weights_[j] : 0);
      ivar[j] = static_cast<float>(weights_[j]);
    }
    return used > 0 ? static_cast<double>(covered) / static_cast<double>(used) : 1;
  }

 private:
  void plan(const Observed& spectrum, const Placement& placement, const Grid& grid) {
    const auto same = [origin = placement.origin](double a, double b) {
      return b - a < same_position && std::round(a - origin) == std::round(b - origin);
    };
    planned_ = spectrum;
    samples_ = ascending(spectrum.wavelength, grid);
    const auto count = static_cast<Index>(samples_.size());
    pixels_.clear();
    for (Index k = 0; k < count; ++k) {
      if (pixels_.empty() || !same(pixels_.back().position, samples_[k].position))
        pixels_.push_back({samples_[k].position, k});
    }
    for (Index i = 0; i < static_cast<Index>(pixels_.size()); ++i) cover(i, placement);
    pixels_.push_back({0, count});
  }

  void cover(Index i, const Placement& placement) {
    Pixel& pixel = pixels_[i];
    const double centre = pixel.position - placement.origin;
    const bool is_last = i + 1 == static_cast<Index>(pixels_.size());
    double before = i > 0 ? pixel.position - pixels_[i - 1].position : -1;
    const double after = is_last ? before : pixels_[i + 1].position - pixel.position;
    if (i == 0) before = after;
    // The nearer neighbour gives the width; the other may lie across a gap in the data.
    const double width = std::min(before, after), wider = std::max(before, after);
    const bool uneven = wider >= least_gap * width && wider > 1 + rounding &&
                        !(placement.in_phase && width < least_gap) &&
                        step_recurs(pixels_, before > after ? i - 1 : i);
    pixel.start = std::llround(centre), pixel.stop = pixel.start + 1;
    if (width > 1 + rounding || uneven) {
      const auto reach = [&](double step) {
        return (step < least_gap * width || uneven ? step : width) / 2;
      };
      pixel.start = std::min(pixel.start, static_cast<Index>(std::ceil(centre - reach(before))));
      pixel.stop = std::max(pixel.stop, static_cast<Index>(std::ceil(centre + reach(after))));
    }
  }

  Observed planned_;
  std::vector<Sample> samples_;
  std::vector<Pixel> pixels_;  // and one more, which ends the last
  simd::Buffer<double> total_, weights_;
};

}  // namespace

double typical_size(Span<const double> flux, Span<const double> ivar, double quantile) {
  constexpr Index sample_size = 32;
  std::vector<double> sizes;
  for (Index i = 0; i < flux.size(); ++i) {
    const double size = std::abs(flux[i]) + 1 / std::sqrt(ivar[i]);
    if (!std::isfinite(size) || !std::isfinite(ivar[i])) continue;
    sizes.push_back(size);
    i += flux.size() / sample_size;
  }
  if (sizes.empty()) return std::nan("");
  const auto typical =
      sizes.begin() + static_cast<Index>(quantile * static_cast<double>(sizes.size()));
  std::nth_element(sizes.begin(), typical, sizes.end());
  return *typical;
}

std::vector<Index> usable_pixels(const Observed& spectrum) {
  const double scale = flux_scale(spectrum);
  std::vector<Index> pixels;
  for (Index i = 0; i < spectrum.flux.size(); ++i) {
    if (usable(spectrum.flux[i] / scale, spectrum.ivar[i] * scale * scale)) pixels.push_back(i);
  }
  return pixels;
}

std::vector<Placement> place(Span<const Observed> spectra, const Grid& grid) {
  Index longest = 0;
  for (const Observed& spectrum : spectra) longest = std::max(longest, spectrum.wavelength.size());
  const double extent = position(grid.longest, grid) - position(grid.shortest, grid);
  std::vector<double> growth(std::min(longest, static_cast<Index>(extent) + 2), 1.0);
  const double ratio = std::pow(10.0, grid.step);
  for (std::size_t i = 1; i < growth.size(); ++i) growth[i] = growth[i - 1] * ratio;

  std::vector<Placement> placements(spectra.size());
  for (Index i = 0; i < spectra.size(); ++i) {
    const bool known =
        i > 0 && !placements[i - 1].aligned && same_wavelengths(spectra[i], spectra[i - 1]);
    placements[i] = known ? placements[i - 1] : place_one(spectra[i].wavelength, growth, grid);
  }
  return placements;
}

void resample(Span<const Observed> spectra, Span<const Placement> placements, const Grid& grid,
              Span<const Index> offsets, Span<float> flux, Span<float> ivar,
              Span<Resampled> results, Index threads) {
  parallel_for<Rebinner>(spectra.size(), threads, [&](Index i, Rebinner& rebinner) {
    const Span<float> grid_flux = flux.slice(offsets[i], offsets[i + 1]);
    const Span<float> grid_ivar = ivar.slice(offsets[i], offsets[i + 1]);
    const double scale = flux_scale(spectra[i]);
    results[i] = {scale, 1};
    if (placements[i].aligned) {
      copy_aligned(spectra[i], scale, grid_flux, grid_ivar);
    } else {
      results[i].coarseness =
          rebinner.rebin(spectra[i], scale, placements[i], grid, grid_flux, grid_ivar);
    }
  });
}

}  // namespace balcore
