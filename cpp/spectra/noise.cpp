#include "spectra/noise.hpp"

#include <vector>

#include "core/parallel.hpp"
#include "spectra/medians.hpp"

namespace balcore {
namespace {

// Two thirds of squared normal deviates are under `typical_square`. That quantile is as little
// moved by lines as the median, and gives ln s to about 1 / sqrt(number of deviates).
constexpr double typical_share = 2.0 / 3;
constexpr float typical_square = 0.93590f;
constexpr Index fewest_bends = 20;
constexpr Index pixel_lag = 3;     // measured pixels, between those of a bend
constexpr Index pixel_stride = 7;  // measured pixels, between those whose bends are sampled
constexpr Index coarse_per_block = 4;
constexpr Index block_lag = 3;  // half blocks, between those of a bend

struct Mean {
  float flux, variance;  // the variance is infinite if there are no data
};

float typical(Span<const float> values) {
  return ranked(values, static_cast<Index>(typical_share * static_cast<double>(values.size())));
}

// Estimates of s^2, one from each bend.
struct Bends {
  std::vector<float> most;      // if all of the bend is noise
  std::vector<float> least;     // if the quasar bends as much as it may
  float signal = 0, noise = 0;  // sums of |flux| and of its stated error

  void clear() {
    most.clear();
    least.clear();
    signal = noise = 0;
  }

  void add(const Mean& blue, const Mean& middle, const Mean& red, float structure) {
    const float weight = 1 / (middle.variance + (blue.variance + red.variance) / 4);
    if (!(weight > 0)) return;
    const float beside = (blue.flux + red.flux) / 2, bend = middle.flux - beside;
    const float own = structure * (middle.flux + 2 * beside) / 3;
    most.push_back(weight * bend * bend / typical_square);
    least.push_back(most.back() - weight * own * own);
    signal += std::abs(middle.flux);
    noise += std::sqrt(middle.variance);
  }

  Index size() const { return static_cast<Index>(most.size()); }
};

// How the flux of single pixels scatters: over their stated errors, and over the flux itself.
struct Scatter {
  float over_errors = 0, over_flux = 0;
};

class Corrector {
 public:
  Scatter scatter;  // of the last spectrum

  float scale_of(Span<const float> flux, Span<const float> ivar, double origin, double coarseness,
                 const NoiseRule& rule) {
    for (Bends* bends : {&of_blocks_, &of_pixels_, &of_neighbours_}) bends->clear();
    scatter = {};
    for (Index w = 0; w < rule.windows.rows; ++w) {
      const auto pixel = [&](Index end) {
        return static_cast<Index>(std::clamp(std::ceil(rule.windows(w, end) - origin), 0.0,
                                             static_cast<double>(flux.size())));
      };
      const Index start = pixel(0), stop = std::max(start, pixel(1));
      const Span<const float> values = flux.slice(start, stop), weights = ivar.slice(start, stop);
      compare_blocks(values, weights, coarseness, rule);
      compare_pixels(values, weights, coarseness, pixel_lag, rule, of_pixels_);
      compare_pixels(values, weights, coarseness, 1, rule, of_neighbours_);
    }
    if (std::min({of_blocks_.size(), of_pixels_.size(), of_neighbours_.size()}) < fewest_bends)
      return 1;

    const auto estimate = [](const std::vector<float>& squares) {
      return std::sqrt(std::max(typical(squares), 0.0f));
    };
    const float most_by_pixels = estimate(of_pixels_.most), by_pixels = estimate(of_pixels_.least);
    scatter = {most_by_pixels, most_by_pixels * of_pixels_.noise / of_pixels_.signal};
    const auto margin = [&](Index independent) {
      return std::exp(rule.tolerance + rule.sigmas / std::sqrt(static_cast<float>(independent)));
    };
    const float of_blocks = margin(of_blocks_.size() / 2), of_pixels = margin(of_pixels_.size());
    const float by_blocks = estimate(of_blocks_.least), scale = std::max(by_pixels, by_blocks);
    if (std::max(estimate(of_blocks_.most), most_by_pixels) * of_blocks < 1)
      return scale * of_pixels_.noise > rule.noiseless * of_pixels_.signal ? scale : 1;
    if (by_pixels < rule.white * estimate(of_neighbours_.most))
      return by_pixels > of_pixels ? by_pixels : 1;
    return by_blocks > of_blocks || by_pixels > of_pixels ? scale : 1;
  }

 private:
  // A quasar bends more over a longer distance, which is in pixels.
  static float structure_over(Index distance, const NoiseRule& rule) {
    return rule.structure * static_cast<float>(distance) /
           static_cast<float>(block_lag * rule.block / 2);
  }

  // Blocks start every half block, and half a block lies between the three of a bend.
  void compare_blocks(Span<const float> flux, Span<const float> ivar, double coarseness,
                      const NoiseRule& rule) {
    const Index half =
        rule.block / 2 * static_cast<Index>(std::ceil(coarseness / coarse_per_block));
    blocks_.clear();
    float signal_before = 0, weight_before = 0;
    for (Index start = 0; start + half <= flux.size(); start += half) {
      float signal = 0, weight = 0;
      for (Index i = start; i < start + half; ++i) {
        signal += ivar[i] * flux[i];
        weight += ivar[i];
      }
      const float variance = 1 / (weight + weight_before);
      if (start > 0) blocks_.push_back({(signal + signal_before) * variance, variance});
      signal_before = signal;
      weight_before = weight;
    }
    const float structure = structure_over(block_lag * half, rule);
    for (Index k = block_lag; k + block_lag < static_cast<Index>(blocks_.size()); ++k)
      of_blocks_.add(blocks_[k - block_lag], blocks_[k], blocks_[k + block_lag], structure);
  }

  // The copies of a coarse pixel share its weight.
  static void compare_pixels(Span<const float> flux, Span<const float> ivar, double coarseness,
                             double apart, const NoiseRule& rule, Bends& bends) {
    const auto lag = static_cast<Index>(std::lround(apart * coarseness));
    const auto stride = static_cast<Index>(std::lround(pixel_stride * coarseness));
    const auto at = [&](Index i) {
      return Mean{flux[i], 1 / (static_cast<float>(coarseness) * ivar[i])};
    };
    for (Index i = lag; i + lag < flux.size(); i += stride)
      bends.add(at(i - lag), at(i), at(i + lag), structure_over(lag, rule));
  }

  std::vector<Mean> blocks_;
  Bends of_blocks_, of_pixels_, of_neighbours_;
};

// Whether pixel i stands clear of the first good pixel from j outwards, if there is one: above it,
// or below both it and zero.
bool stands_clear(Span<const float> flux, Span<const float> ivar, Index i, Index j, float variance,
                  const NoiseRule& rule) {
  while (j >= 0 && j < flux.size() && !(ivar[j] > 0)) j += j > i ? 1 : -1;
  if (j < 0 || j >= flux.size()) return true;
  const float beyond = flux[i] > 0 ? flux[i] - flux[j] : std::min(flux[j], 0.0f) - flux[i];
  return beyond > rule.spike_contrast * std::abs(flux[j]) +
                      rule.spike_sigmas * std::sqrt(variance / ivar[i] + variance / ivar[j]);
}

// `variance` is that of a measured pixel whose stated inverse variance on the grid is 1.
void remove_spikes(Span<const float> flux, Span<const float> ivar, double coarseness,
                   float variance, const NoiseRule& rule, Span<float> corrected) {
  const Index n = flux.size(), step = static_cast<Index>(std::ceil(coarseness - 1e-3));
  const auto clear = [&](Index i, Index j) {
    return stands_clear(flux, ivar, i, j, variance, rule);
  };
  const auto judge = [&](Index i) {
    for (const Index side : {-step, step}) {
      const Index next = i + side, before = i - side, after = next + side;
      if (next < 0 || next >= n || !(ivar[next] > 0) || !clear(i, before)) continue;
      const bool in_pair = clear(i, after) && clear(next, before) && clear(next, after);
      if (clear(i, next) || in_pair) corrected[i] = 0;
      if (in_pair) corrected[next] = 0;
    }
  };
  // Only a pixel that differs much from the next, or its neighbour, can be a spike.
  simd::dispatch([&](auto bytes) BALCORE_KERNEL {
    using Floats = simd::Vector<float, bytes>;
    const Span<const float> following = flux.slice(std::min(step, n), n);
    const Floats limit = simd::all<Floats>(rule.spike_sigmas * rule.spike_sigmas * variance);
    for (Index i = 0; i < following.size(); i += simd::lanes<Floats>) {
      const Floats jump = simd::load<Floats>(following, i) - simd::load<Floats>(flux, i);
      auto bits = simd::bits_less(limit, jump * jump * simd::load<Floats>(ivar, i));
      for (; bits; bits &= bits - 1) {
        for (const Index j : {i + __builtin_ctz(bits), i + __builtin_ctz(bits) + step}) {
          if (j < n && ivar[j] > 0) judge(j);
        }
      }
    }
  });
}

// A line must be smooth for its flux as well as for its errors, or a trough that was multiplied
// into a noisy spectrum would pass for one.
void remove_lines(Span<const float> flux, Span<const float> ivar, double coarseness,
                  const Scatter& scatter, const NoiseRule& rule, Span<float> corrected) {
  if (!(scatter.over_flux > rule.noiseless)) return;
  const auto lag = static_cast<Index>(std::lround(2 * coarseness));
  const auto length = static_cast<Index>(static_cast<double>(rule.gap_pixels) * coarseness);
  const auto is_straight = [&](Index i) {
    if (i < lag || i + lag >= flux.size() || !(ivar[i] > 0)) return false;
    const float bend = std::abs(flux[i] - (flux[i - lag] + flux[i + lag]) / 2) / rule.straight;
    return bend < scatter.over_flux * std::abs(flux[i]) &&
           bend * std::sqrt(static_cast<float>(coarseness) * ivar[i]) < scatter.over_errors;
  };
  for (Index i = 0; i < flux.size(); i += length) {
    if (!is_straight(i)) continue;
    Index start = i;
    while (is_straight(start - 1)) --start;
    while (is_straight(i)) ++i;
    if (i - start >= length) std::fill_n(&corrected[start - lag], i - start + 2 * lag, 0.0f);
  }
}

}  // namespace

void correct_noise(const Batch& batch, const NoiseRule& rule, Span<float> ivar, Span<float> scale,
                   Index threads) {
  parallel_for<Corrector>(batch.size(), threads, [&](Index i, Corrector& corrector) {
    const Span<const float> flux = batch.of(i, batch.flux), stated = batch.of(i, batch.ivar);
    const double coarseness = batch.coarseness[i];
    scale[i] = corrector.scale_of(flux, stated, batch.origin[i], coarseness, rule);
    const float variance = scale[i] * scale[i], factor = 1 / variance;
    const Span<float> corrected = batch.of(i, ivar);
    for (Index p = 0; p < flux.size(); ++p) corrected[p] = stated[p] * factor;
    remove_spikes(flux, stated, coarseness, variance / static_cast<float>(coarseness), rule,
                  corrected);
    remove_lines(flux, stated, coarseness, corrector.scatter, rule, corrected);
  });
}

}  // namespace balcore
