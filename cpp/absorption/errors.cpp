#include "absorption/errors.hpp"

#include <numeric>

#include "core/parallel.hpp"

namespace balcore {
namespace {

constexpr Index indices = std::tuple_size_v<SearchPair>;

// The smoothed spectrum that stands in for the true one. Each array has a value for each pixel of
// the first search's stretch.
struct Truth {
  Index size;
  simd::Buffer<float> ratio, sigma;
  simd::Buffer<float> precision;       // the pixel's weight in a trough's mean
  simd::Buffer<float> drift;           // of the ratio, if the continuum is out by one sigma
  simd::Buffer<float> width[indices];  // km/s, within each index's range
  simd::Buffer<float> signal, weight;  // for the smoothing, with zeros around them
};

// `pace` is the number of measured pixels to one of the grid: 1, or less for a coarse spectrum.
void smooth(const Stretch& stretch, Span<const float> continuum_error, float pace,
            const ErrorRule& rule, Truth& truth) {
  const Index n = truth.size = stretch.size(), margin = round_up(rule.max_window / 2, simd::block);
  const Index blocked = round_up(n, simd::block);
  for (auto* values : {&truth.ratio, &truth.sigma, &truth.precision, &truth.drift})
    values->resize(blocked);
  for (auto* values : {&truth.signal, &truth.weight}) values->assign(blocked + 2 * margin, 0);
  float* const signal = &truth.signal[margin];
  float* const weight = &truth.weight[margin];

  simd::dispatch([&](auto bytes) BALCORE_KERNEL {
    using Floats = simd::Vector<float, bytes>;
    const Floats zero{};
    Floats total{}, measured{};
    for (Index i = 0; i < n; i += simd::lanes<Floats>) {
      const Floats precision = simd::load<Floats>(stretch.weight, i),
                   ratio = simd::load<Floats>(stretch.ratio, i);
      simd::store(weight + i, precision);
      simd::store(&truth.precision[i], precision);
      simd::store(signal + i, simd::if_less(zero, precision, precision * ratio, zero));
      simd::store(&truth.ratio[i], ratio);
      simd::store(&truth.sigma[i],
                  simd::if_less(zero, precision, simd::sqrt(pace / precision), zero));
      total += precision;
      measured = simd::if_less(zero, precision, measured + 1, measured);
    }
    const double wanted =
        simd::sum(measured) / (simd::sum(total) * rule.residual_noise * rule.residual_noise);
    const auto half =
        static_cast<Index>(std::min(static_cast<double>(rule.max_window), wanted) / 2);

    for (Index i = 0; i < n; i += simd::lanes<Floats>) {
      Floats signals{}, weights{};
      for (Index j = i - half; j <= i + half; ++j) {
        signals += simd::load<Floats>(signal + j);
        weights += simd::load<Floats>(weight + j);
      }
      const Floats mean =
          simd::if_less(zero, weights, signals / weights, simd::load<Floats>(&truth.ratio[i]));
      simd::store(&truth.ratio[i], mean);
      simd::store(&truth.drift[i],
                  mean * simd::positive_part(simd::load<Floats>(continuum_error, i)));
    }
  });
}

void measure_widths(const Stretch& stretch, Index size, simd::Buffer<float>& widths) {
  widths.assign(size, 0);
  simd::dispatch([stretch, n = std::min(size, stretch.size()), out = widths.data()](auto)
                     BALCORE_KERNEL {
                       for (Index i = 0; i < n; ++i)
                         out[i] = static_cast<float>(stretch.edge(i + 1) - stretch.edge(i));
                     });
}

// A removed pixel is always low and a gap never, and neither has any width.
void blank_missing(const Stretch& stretch, float threshold, Truth& truth) {
  each_flagged(stretch.state, pixel::missing, [&](Index i) {
    truth.ratio[i] = stretch.state[i] & pixel::gap ? 2 * threshold : 0;
    truth.sigma[i] = truth.drift[i] = 0;
    for (simd::Buffer<float>& widths : truth.width) widths[i] = 0;
  });
}

// Equation 1 for each index, with one realisation to a lane. If `tested`, a trough's part of the
// first index is held back until the trough ends, and then counts only if it is significant.
template <bool tested>
void realise(const Truth& truth, Index first_row, double pace, const SearchPair& searches,
             const ErrorRule& rule, float (&values)[indices][realisations]) {
  simd::dispatch([&](auto bytes) BALCORE_KERNEL {
    using Floats = simd::Vector<float, bytes>;
    constexpr Index lanes = simd::lanes<Floats>, together = bytes == 64 ? 4 : 2;
    const Floats threshold = simd::all<Floats>(searches[0].threshold);
    const float inverse = 1 / searches[0].reference;
    // A run starts this far below 0, so that what is above 0 counts for the first index.
    const Floats unstarted = simd::all<Floats>(static_cast<float>(-searches[0].width));
    const auto further = static_cast<float>(searches[1].width - searches[0].width);
    const auto counted = [](const Floats& run, float width) BALCORE_KERNEL {
      return simd::min(simd::positive_part(run), simd::all<Floats>(width));
    };

    const Floats zero{};
    const float least = searches[0].min_sigmas;
    const auto if_significant = [least](const Floats& value, const Floats& deficit,
                                        const Floats& weight) BALCORE_KERNEL {
      return simd::if_less(least * least * weight, deficit * deficit, value, Floats{});
    };

    for (Index first = 0; first < realisations; first += together * lanes) {
      Floats run[together], total[indices][together] = {};
      // If tested, the first total is that of the current run, as these sums are.
      Floats deficit[together] = {}, weight[together] = {}, passed[together] = {}, longest{};
      std::fill_n(run, together, unstarted);
      Index row = first_row;
      double phase = 0;
      for (Index i = 0; i < truth.size; ++i) {
        // The copies of a coarse pixel share one draw of the noise.
        if ((phase += pace) >= 1) {
          phase -= 1;
          row = row + 1 < rule.noise.rows ? row + 1 : 0;
        }
        const float width = truth.width[0][i];
        Floats ratio[together], depth[together];
#pragma GCC unroll 4
        for (Index v = 0; v < together; ++v) {
          ratio[v] = truth.ratio[i] +
                     truth.drift[i] * simd::load<Floats>(&rule.shifts[first + v * lanes]) +
                     truth.sigma[i] * simd::load<Floats>(&rule.noise(row, first + v * lanes));
        }
        if (tested && simd::bits_less(zero, longest)) {  // a trough may end here
#pragma GCC unroll 4
          for (Index v = 0; v < together; ++v) {
            const Floats ended = simd::if_less(ratio[v], threshold, zero, total[0][v]);
            passed[v] += if_significant(ended, deficit[v], weight[v]);
            total[0][v] -= ended;
          }
        }
#pragma GCC unroll 4
        for (Index v = 0; v < together; ++v) {
          run[v] = simd::if_less(ratio[v], threshold, run[v] + width, unstarted);
          depth[v] = 1 - ratio[v] * inverse;
          total[0][v] += depth[v] * counted(run[v], width);
          longest = v == 0 ? run[v] : simd::max(longest, run[v]);
          if constexpr (tested) {
            const float precision = truth.precision[i];
            deficit[v] = simd::if_less(ratio[v], threshold,
                                       deficit[v] + precision * (threshold - ratio[v]), zero);
            weight[v] = simd::if_less(ratio[v], threshold, weight[v] + precision, zero);
          }
        }
        if (!simd::bits_less(simd::all<Floats>(further), longest)) continue;
        const float second_width = truth.width[1][i];
#pragma GCC unroll 4
        for (Index v = 0; v < together; ++v)
          total[1][v] +=
              depth[v] * counted(run[v] - (further + width - second_width), second_width);
      }
      for (Index v = 0; tested && v < together; ++v)
        total[0][v] = passed[v] + if_significant(total[0][v], deficit[v], weight[v]);
      for (Index k = 0; k < indices; ++k) {
        for (Index v = 0; v < together; ++v)
          simd::store(values[k] + first + v * lanes, total[k][v]);
      }
    }
  });
}

float standard_deviation(const float (&values)[realisations]) {
  const double mean = std::accumulate(values, values + realisations, 0.0) / realisations;
  double squares = 0;
  for (const float value : values) squares += (value - mean) * (value - mean);
  return static_cast<float>(std::sqrt(squares / (realisations - 1)));
}

}  // namespace

void index_errors(const Batch& batch, const Normalised& normalised,
                  Span<const float> continuum_error, Span<const Index> seeds,
                  const SearchPair& searches, const ErrorRule& rule, Matrix<float> errors,
                  Index threads) {
  parallel_for<Truth>(batch.size(), threads, [&](Index i, Truth& truth) {
    const Stretch stretches[indices] = {{batch, normalised, i, searches[0]},
                                        {batch, normalised, i, searches[1]}};
    const bool measurable[indices] = {stretches[0].measurable(), stretches[1].measurable()};
    float values[indices][realisations];
    if (measurable[0] || measurable[1]) {
      const Stretch& whole = stretches[0];
      const double pace = 1 / batch.coarseness[i];
      smooth(whole, whole.of(continuum_error), static_cast<float>(pace), rule, truth);
      for (Index k = 0; k < indices; ++k) measure_widths(stretches[k], truth.size, truth.width[k]);
      blank_missing(whole, searches[0].threshold, truth);
      const auto observe = searches[0].min_sigmas > 0 ? realise<true> : realise<false>;
      observe(truth, seeds[i] % rule.noise.rows, pace, searches, rule, values);
    }
    for (Index k = 0; k < indices; ++k)
      errors(k, i) = measurable[k] ? standard_deviation(values[k]) : not_measured;
  });
}

}  // namespace balcore
