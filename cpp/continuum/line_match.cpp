#include "continuum/line_match.hpp"

#include <algorithm>
#include <cmath>
#include <vector>

#include "core/parallel.hpp"
#include "core/simd.hpp"

namespace balcore {
namespace {

// Shifts are tried this many at a time.
constexpr Index stride = 4 * simd::block;

// The most by which one pass of `correlate` reads beyond either end of the spectrum's bins.
constexpr Index margin = stride;
constexpr float no_overlap = -infinity;

struct MatchScratch {
  Index bins;
  simd::Buffer<float> mean, precision;
  std::vector<double> total, count;    // running sums of the bins with data
  simd::Buffer<float> signal, weight;  // each with `margin` zeros on both sides
  simd::Buffer<float> padded, overlap, power, significance;
};

// The weighted mean of each bin, and its inverse variance.
void average(Span<const float> flux, Span<const float> ivar, Span<const Flags> flags, Index bin,
             MatchScratch& s) {
  const Index bins = s.bins = flux.size() / bin;
  for (auto* values : {&s.mean, &s.precision}) values->resize(round_up(bins, simd::block));
  simd::dispatch(
      [=, mean = s.mean.data(), precision = s.precision.data()](auto bytes) BALCORE_KERNEL {
        using Floats = simd::Vector<float, bytes>;
        constexpr Index lanes = simd::lanes<Floats>;
        for (Index first = 0; first < bins; first += lanes) {
          Floats weights[lanes], signals[lanes];
          for (Index b = first; b < first + lanes; ++b) {
            Floats weight{}, signal{};
            for (Index i = b * bin; i < std::min(b + 1, bins) * bin; i += lanes) {
              const Floats kept = simd::if_bit(simd::bits_flagged(flags, i, flag::sky), Floats{},
                                               simd::load<Floats>(&ivar[i]));
              weight += kept;
              signal += kept * simd::load<Floats>(&flux[i]);
            }
            weights[b - first] = weight;
            signals[b - first] = signal;
          }
          const Floats weight = simd::sums(weights);
          simd::store(precision + first, weight);
          simd::store(mean + first,
                      simd::if_less(Floats{}, weight, simd::sums(signals) / weight, Floats{}));
        }
      });
}

// Leaves weight and weight * contrast for each bin.
void find_contrast(const MatchRule& rule, MatchScratch& s) {
  const Index bins = s.bins, half = rule.window / 2;
  for (auto* values : {&s.signal, &s.weight}) values->assign(bins + 2 * margin, 0);
  // Padded so that bin b's window is total[b + window] - total[b].
  for (auto* values : {&s.total, &s.count}) values->assign(bins + rule.window, 0);
  double total = 0, count = 0;
  for (Index b = 0; b < bins + half; ++b) {
    s.total[half + 1 + b] = total += b < bins ? s.mean[b] : 0;
    s.count[half + 1 + b] = count += b < bins && s.precision[b] > 0;
  }
  simd::dispatch([&s, bins, rule](auto) BALCORE_KERNEL {
    for (Index b = 0; b < bins; ++b) {
      const float smooth = static_cast<float>(s.total[b + rule.window] - s.total[b]) /
                           static_cast<float>(s.count[b + rule.window] - s.count[b]);
      const float precision = smooth > 0 ? s.precision[b] * smooth * smooth : 0;
      const float weight = precision / (1 + precision * rule.misfit * rule.misfit);
      const float contrast = s.mean[b] / smooth - 1;
      const float raised = contrast > rule.lowest ? contrast : rule.lowest;
      s.weight[margin + b] = weight;
      s.signal[margin + b] = weight * (raised < rule.highest ? raised : rule.highest);
    }
  });
}

// At place p, the spectrum's bin b meets the template's bin b + p - bins.
void correlate(Span<const float> contrast, MatchScratch& s) {
  const Index bins = s.bins, places = round_up(bins + contrast.size(), stride);
  s.padded.assign(places + bins + margin, 0);
  std::copy(contrast.begin(), contrast.end(), s.padded.begin() + bins);
  for (auto* values : {&s.overlap, &s.power, &s.significance}) values->resize(places);
  simd::dispatch([&s, bins, places, size = contrast.size()](auto bytes) BALCORE_KERNEL {
    using Floats = simd::Vector<float, bytes>;
    constexpr Index lanes = simd::lanes<Floats>, together = 4;
    const float *signal = &s.signal[margin], *weight = &s.weight[margin];
    for (Index p = 0; p < places; p += together * lanes) {
      // One piece of the template serves every vector of places, each with another bin.
      Floats overlap[together] = {}, power[together] = {};
      const Index last = std::min(bins + (together - 1) * lanes, bins + size - p);
      for (Index b = std::max<Index>(bins - p - lanes, 0); b < last; ++b) {
        const Floats shape = simd::load<Floats>(&s.padded[p + b]), square = shape * shape;
        for (Index v = 0; v < together; ++v) {
          overlap[v] += signal[b - v * lanes] * shape;
          power[v] += weight[b - v * lanes] * square;
        }
      }
      for (Index v = 0; v < together; ++v) {
        simd::store(&s.overlap[p + v * lanes], overlap[v]);
        simd::store(&s.power[p + v * lanes], power[v]);
        simd::store(&s.significance[p + v * lanes],
                    simd::if_less(Floats{}, power[v], overlap[v] / simd::sqrt(power[v]),
                                  simd::all<Floats>(no_overlap)));
      }
    }
  });
}

LineMatch match_one(const Batch& batch, Index i, const MatchRule& rule, MatchScratch& s) {
  const Index origin = std::llround(batch.origin[i]);
  if (origin < 0) return {};
  const Index skip = round_up(origin, rule.bin) - origin;
  const auto whole_bins = [&](auto pixels) {
    const auto values = batch.of(i, pixels);
    return values.slice(std::min(skip, values.size()), values.size());
  };
  average(whole_bins(batch.flux), whole_bins(batch.ivar), whole_bins(batch.flags), rule.bin, s);
  find_contrast(rule, s);
  correlate(rule.contrast, s);

  const Index places = static_cast<Index>(s.power.size());
  const Index stated = (origin + skip) / rule.bin - rule.first_bin + s.bins;
  if (stated < 0 || stated >= places || !(s.power[stated] > 0)) return {};
  const auto significance = [&](Index p) {
    return p >= 0 && p < places && s.power[p] > 0 ? s.significance[p] : 0;
  };
  const auto best_of = [&](Index from, Index to) {
    Index best = stated;
    float most = significance(stated);
    for (Index p = std::max<Index>(from, 0); p < std::min(to, places); ++p) {
      if (s.significance[p] > most) most = s.significance[best = p];
    }
    return best;
  };
  const Index near = best_of(stated - rule.slack, stated + rule.slack + 1),
              best = best_of(0, places);

  // A parabola through the peak and its neighbours places it between bins.
  const float before = significance(best - 1), peak = significance(best),
              after = significance(best + 1);
  const float curvature = 2 * peak - before - after;
  const float nudge = curvature > 0 ? (after - before) / (2 * curvature) : 0;
  return {s.overlap[near] / s.power[near], significance(near), s.overlap[best] / s.power[best],
          peak, (static_cast<float>(stated - best) - nudge) * static_cast<float>(rule.bin)};
}

}  // namespace

void match_lines(const Batch& batch, const MatchRule& rule, Span<LineMatch> matches,
                 Index threads) {
  parallel_for<MatchScratch>(batch.size(), threads, [&](Index i, MatchScratch& scratch) {
    matches[i] = match_one(batch, i, rule, scratch);
  });
}

}  // namespace balcore
