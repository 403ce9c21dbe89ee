#include "absorption/integrals.hpp"

#include <algorithm>
#include <cmath>
#include <vector>

namespace balcore {
namespace {

// A measured pixel.
struct Cell {
  double share;      // how many pixels it stands for
  double x, growth;  // pixels from the blue end, and exp(x pixel_width)
  float ratio, variance, error, forest;
};

// A run of bad pixels, before the cell `next`.
struct Hole {
  Index next;
  double share;
};

// Several cells, averaged.
struct Bin {
  double share, f;
  double noise, variance;  // of f: from the noise, and with the forest
  double error;            // of the continuum
};

class Integrator {
 public:
  Integrator(const Batch& batch, const Normalised& normalised, Span<const float> continuum_error,
             const IntegralRule& rule)
      : batch_(batch), normalised_(normalised), error_(continuum_error), rule_(rule) {}

  Integrals over(const Window& window) {
    Integrals result;
    gather(window);
    if (cells_.empty()) return result;
    fill_holes();
    add_moments(result);
    make_bins();
    add_depth(result);
    add_optical_depth(result);
    return result;
  }

 private:
  void gather(const Window& window) {
    cells_.clear();
    holes_.clear();
    const Index spectrum = window.spectrum, offset = batch_.offsets[spectrum];
    const auto state = batch_.of(spectrum, normalised_.state);
    const auto other = batch_.of(window.partner, normalised_.state);
    const Index apart = std::llround(batch_.origin[spectrum] - batch_.origin[window.partner]);
    // From here on, pixel i runs from i to i + 1.
    const double blue = window.blue - batch_.origin[spectrum] + 0.5;
    const double red = window.red - batch_.origin[spectrum] + 0.5;
    const Index start = std::max<Index>({static_cast<Index>(std::floor(blue)), 0, -apart});
    const Index stop =
        std::min({static_cast<Index>(std::ceil(red)), state.size(), other.size() - apart});
    const double forest_end = rule_.forest_end - batch_.origin[spectrum] + 0.5;
    if (start >= stop) return;

    const double step = std::exp(rule_.pixel_width);
    double growth = std::exp((static_cast<double>(start) + 0.5 - blue) * rule_.pixel_width);
    for (Index i = start, at = offset + start; i < stop; ++i, ++at, growth *= step) {
      if ((state[i] | other[i + apart]) & pixel::gap) continue;
      const double from = std::max(static_cast<double>(i), blue);
      const double to = std::min(static_cast<double>(i + 1), red);
      const auto next = static_cast<Index>(cells_.size());
      if (const float weight = normalised_.weight[at]; weight > 0) {
        const auto forest = static_cast<float>(from < forest_end ? window.forest : 0);
        cells_.push_back({to - from, (from + to) / 2 - blue, growth, normalised_.ratio[at],
                          1 / weight, error_[at], forest});
      } else if (!holes_.empty() && holes_.back().next == next) {
        holes_.back().share += to - from;
      } else {
        holes_.push_back({next, to - from});
      }
    }
  }

  void fill_holes() {
    for (const Hole& hole : holes_) {
      const auto near = Span<Cell>(cells_).slice(
          std::max<Index>(hole.next - rule_.flank, 0),
          std::min(hole.next + rule_.flank, static_cast<Index>(cells_.size())));
      double weight = 0;
      for (const Cell& cell : near) weight += 1.0 / cell.variance;
      for (Cell& cell : near) cell.share += hole.share / (cell.variance * weight);
    }
  }

  void add_moments(Integrals& out) const {
    double flux = 0, moment = 0, width = 0;
    for (const Cell& cell : cells_) {
      const double absorbed = cell.share * (1 - cell.ratio);
      out.covered += cell.share;
      flux += cell.share * cell.ratio;
      moment += absorbed * cell.x;
      width += absorbed * cell.growth;
    }
    out.area = out.covered - flux, out.width = width, out.centre = moment / out.area;
    out.spanned = cells_.back().x - cells_.front().x + 1;
    const double mean_square = std::pow(flux / out.covered, 2);

    // For the area, the width and the centre: variances, and the effect of the continuum's error.
    double noise = 0, variance[3] = {}, systematic[3] = {}, tilt = 0;
    for (const Cell& cell : cells_) {
      const double arm = cell.x - out.centre;
      const double terms[3] = {cell.share, cell.share * cell.growth, cell.share * arm};
      for (Index k = 0; k < 3; ++k) {
        variance[k] += terms[k] * terms[k] * (cell.variance + mean_square * cell.forest);
        systematic[k] += terms[k] * cell.ratio * cell.error;
      }
      noise += terms[1] * terms[1] * cell.variance;
      tilt += terms[2] * arm * cell.ratio * cell.error;
    }
    tilt /= out.covered / 2;
    out.area_error = std::sqrt(variance[0] + systematic[0] * systematic[0]);
    out.width_error = std::sqrt(variance[1] + systematic[1] * systematic[1]);
    out.width_noise = std::sqrt(noise);
    out.centre_error =
        std::sqrt(variance[2] + systematic[2] * systematic[2] + tilt * tilt) / out.area;
  }

  // The last two integrals are not linear in f, so they need bins with little noise.
  void make_bins() {
    bins_.clear();
    const auto count = static_cast<Index>(cells_.size());
    for (Index i = 0, size = 0; i < count; i += size) {
      const double wanted = cells_[i].variance / (rule_.bin_noise * rule_.bin_noise);
      size = static_cast<Index>(std::min(wanted + 1, static_cast<double>(rule_.widest_bin)));
      if (count - i < 2 * size) size = count - i;  // so that none is left too narrow
      double share = 0, flux = 0, noise = 0, forest = 0, error = 0;
      for (const Cell& cell : Span<const Cell>(cells_).slice(i, i + size)) {
        share += cell.share;
        flux += cell.share * cell.ratio;
        noise += cell.share * cell.share * cell.variance;
        forest += cell.share * cell.share * cell.forest;
        error += cell.share * cell.error;
      }
      const double f = flux / share, square = share * share;
      bins_.push_back({share, f, noise / square, (noise + f * f * forest) / square, error / share});
    }
  }

  void add_depth(Integrals& out) const {
    double squares = 0, variance = 0, systematic = 0;
    for (const Bin& bin : bins_) squares += bin.share * ((1 - bin.f) * (1 - bin.f) - bin.noise);
    out.depth = squares / out.area;
    for (const Bin& bin : bins_) {
      const double derivative = bin.share * (2 * (1 - bin.f) - out.depth);
      variance += derivative * derivative * bin.variance;
      systematic += derivative * bin.f * bin.error;
    }
    out.depth_error = std::sqrt(variance + systematic * systematic) / out.area;
  }

  // Noise of sigma makes -ln(f) too high by sigma^2 / 2 f^2, and infinite for a black bin. Taking
  // -ln(f^2 + sigma^2) / 2 cures both.
  void add_optical_depth(Integrals& out) const {
    double tau = 0, variance = 0, systematic = 0, darkest = INFINITY;
    for (const Bin& bin : bins_) {
      const double f = std::max(bin.f, 0.0), square = f * f + bin.noise;
      tau -= bin.share * std::log(static_cast<float>(square)) / 2;
      variance += bin.share * bin.share * bin.variance / square;
      systematic += bin.share * bin.error;
      darkest = std::min(darkest, f);
    }
    out.tau = tau, out.tau_error = std::sqrt(variance + systematic * systematic),
    out.darkest = darkest;
  }

  const Batch& batch_;
  const Normalised& normalised_;
  Span<const float> error_;
  const IntegralRule& rule_;
  std::vector<Cell> cells_;
  std::vector<Hole> holes_;
  std::vector<Bin> bins_;
};

}  // namespace

void integrate_windows(const Batch& batch, const Normalised& normalised,
                       Span<const float> continuum_error, Span<const Window> windows,
                       const IntegralRule& rule, Span<Integrals> results) {
  Integrator integrator(batch, normalised, continuum_error, rule);
  for (Index w = 0; w < windows.size(); ++w) results[w] = integrator.over(windows[w]);
}

}  // namespace balcore
