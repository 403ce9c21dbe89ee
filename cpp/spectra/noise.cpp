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
  float flux, ivar;
};

float typical(Span<const float> values) {
  return ranked(values, static_cast<Index>(typical_share * static_cast<double>(values.size())));
}

// Estimates of s^2, one from each bend of three means.
class Bends {
 public:
  float signal = 0, noise = 0;  // sums of |flux| and of its stated error

  void clear(Index most_bends) {
    for (simd::Buffer<float>& each : means_) each.resize(most_bends + simd::block);
    for (auto* each : {&most_, &least_}) each->resize(most_bends + simd::block);
    size_ = 0;
  }

  // A bend is passed over unless all three have data.
  void add(const Mean& blue, const Mean& middle, const Mean& red) {
    const float values[] = {blue.flux, middle.flux, red.flux, blue.ivar, middle.ivar, red.ivar};
    for (std::size_t k = 0; k < means_.size(); ++k) means_[k][size_] = values[k];
    size_ += (blue.ivar > 0) & (middle.ivar > 0) & (red.ivar > 0);
  }

  // Once all are added. `structure` is how far the quasar itself may bend, over its flux.
  void measure(float structure) {
    simd::dispatch([&](auto bytes) BALCORE_KERNEL {
      using V = simd::Vector<float, bytes>;
      V signals{}, noises{};
      for (Index i = 0; i < size_; i += simd::lanes<V>) {
        const auto flux = [&](Index k) BALCORE_KERNEL { return simd::load<V>(&means_[k][i]); };
        const auto variance = [&](Index k) BALCORE_KERNEL { return 1 / flux(3 + k); };
        const V weight = 1 / (variance(1) + (variance(0) + variance(2)) / 4);
        const V beside = (flux(0) + flux(2)) / 2, bend = flux(1) - beside;
        const V intrinsic = structure * (flux(1) + 2 * beside) / 3;
        const V most = weight * bend * bend / typical_square;
        simd::store(&most_[i], most);
        simd::store(&least_[i], most - weight * intrinsic * intrinsic);
        const V place = simd::counting<V>(), left = simd::all<V>(static_cast<float>(size_ - i));
        signals += simd::if_less(place, left, simd::max(flux(1), -flux(1)), V{});
        noises += simd::if_less(place, left, simd::sqrt(variance(1)), V{});
      }
      signal = static_cast<float>(simd::sum(signals));
      noise = static_cast<float>(simd::sum(noises));
    });
  }

  Index size() const { return size_; }
  float most() const { return estimate(most_); }    // s, if all of each bend is noise
  float least() const { return estimate(least_); }  // and if the quasar bends as much as it may

 private:
  float estimate(Span<const float> squares) const {
    return std::sqrt(std::max(typical(squares.slice(0, size_)), 0.0f));
  }

  std::array<simd::Buffer<float>, 6> means_;  // the three fluxes, and their inverse variances
  simd::Buffer<float> most_, least_;
  Index size_ = 0;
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
    flux_ = flux, ivar_ = ivar, origin_ = origin, coarseness_ = coarseness;
    scatter = {};
    compare_blocks(rule);
    compare_pixels(pixel_lag, rule, of_pixels_);
    if (std::min(of_blocks_.size(), of_pixels_.size()) < fewest_bends) return 1;

    const float most_by_pixels = of_pixels_.most(), by_pixels = of_pixels_.least();
    scatter = {most_by_pixels, most_by_pixels * of_pixels_.noise / of_pixels_.signal};
    const auto margin = [&](Index independent) {
      return std::exp(rule.tolerance + rule.sigmas / std::sqrt(static_cast<float>(independent)));
    };
    const float of_blocks = margin(of_blocks_.size() / 2), of_pixels = margin(of_pixels_.size());
    const float by_blocks = of_blocks_.least(), scale = std::max(by_pixels, by_blocks);
    if (most_by_pixels * of_blocks < 1 && of_blocks_.most() * of_blocks < 1)
      return scale * of_pixels_.noise > rule.noiseless * of_pixels_.signal ? scale : 1;
    if (!(by_blocks > of_blocks || by_pixels > of_pixels)) return 1;

    compare_pixels(1, rule, of_neighbours_);
    if (of_neighbours_.size() < fewest_bends) return 1;
    if (by_pixels < rule.white * of_neighbours_.most())
      return by_pixels > of_pixels ? by_pixels : 1;
    return scale;
  }

 private:
  // Calls add(start, stop) for the pixels of each window.
  template <class Add>
  void in_windows(const NoiseRule& rule, Bends& bends, Index stride, const Add& add) const {
    const auto pixel = [&](Index window, Index end) {
      return static_cast<Index>(std::clamp(std::ceil(rule.windows(window, end) - origin_), 0.0,
                                           static_cast<double>(flux_.size())));
    };
    Index most = 0;
    for (Index w = 0; w < rule.windows.rows; ++w)
      most += std::max<Index>(pixel(w, 1) - pixel(w, 0), 0) / stride + 1;
    bends.clear(most);
    for (Index w = 0; w < rule.windows.rows; ++w) add(pixel(w, 0), pixel(w, 1));
  }

  // A quasar bends more over a longer distance, which is in pixels.
  static float structure_over(Index distance, const NoiseRule& rule) {
    return rule.structure * static_cast<float>(distance) /
           static_cast<float>(block_lag * rule.block / 2);
  }

  // Blocks start every half block, and half a block lies between the three of a bend.
  void compare_blocks(const NoiseRule& rule) {
    const Index half =
        rule.block / 2 * static_cast<Index>(std::ceil(coarseness_ / coarse_per_block));
    in_windows(rule, of_blocks_, half, [&](Index first, Index stop) {
      blocks_.clear();
      float signal_before = 0, weight_before = 0;
      for (Index start = first; start + half <= stop; start += half) {
        const auto [signal, weight] = sums_of(start, start + half);
        const float total = weight + weight_before;
        if (start > first) blocks_.push_back({(signal + signal_before) / total, total});
        signal_before = signal;
        weight_before = weight;
      }
      for (Index k = block_lag; k + block_lag < static_cast<Index>(blocks_.size()); ++k)
        of_blocks_.add(blocks_[k - block_lag], blocks_[k], blocks_[k + block_lag]);
    });
    of_blocks_.measure(structure_over(block_lag * half, rule));
  }

  // Of ivar * flux, and of ivar.
  std::pair<float, float> sums_of(Index start, Index stop) const {
    using V = simd::Vector<float, 16>;
    V signal{}, weight{};
    for (Index i = start; i < stop; i += simd::lanes<V>) {
      const V ivar = simd::load<V>(ivar_.slice(0, stop), i);
      signal += ivar * simd::load<V>(flux_.slice(0, stop), i);
      weight += ivar;
    }
    return {simd::sum(signal), simd::sum(weight)};
  }

  // The copies of a coarse pixel share its weight.
  void compare_pixels(double apart, const NoiseRule& rule, Bends& bends) const {
    const auto lag = static_cast<Index>(std::lround(apart * coarseness_));
    const auto stride = static_cast<Index>(std::lround(pixel_stride * coarseness_));
    const auto at = [flux = flux_, ivar = ivar_, copies = static_cast<float>(coarseness_)](
                        Index i) { return Mean{flux[i], copies * ivar[i]}; };
    in_windows(rule, bends, stride, [&](Index start, Index stop) {
      for (Index i = start + lag; i + lag < stop; i += stride)
        bends.add(at(i - lag), at(i), at(i + lag));
    });
    bends.measure(structure_over(lag, rule));
  }

  Span<const float> flux_, ivar_;
  double origin_, coarseness_;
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
