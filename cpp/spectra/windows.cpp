#include "spectra/windows.hpp"

#include "core/parallel.hpp"
#include "spectra/medians.hpp"

namespace balcore {
namespace {

// Over `count` pixels, of which the k-th is pixel(k).
template <class Pixel>
float median_snr(const Batch& batch, Index spectrum, Index count, const Pixel& pixel,
                 std::vector<float>& values) {
  const Span<const float> flux = batch.of(spectrum, batch.flux),
                          ivar = batch.of(spectrum, batch.ivar);
  values.resize(count);
  Index good = 0;
  for (Index k = 0; k < count; ++k) {
    const Index i = pixel(k);
    values[good] = flux[i] * std::sqrt(ivar[i]);
    good += ivar[i] > 0;
  }
  return median({values.data(), good});
}

}  // namespace

void window_snr(const Batch& batch, const Windows& windows, Span<float> snr, Index threads) {
  parallel_for<std::vector<float>>(batch.size(), threads, [&](Index i, std::vector<float>& values) {
    const auto [start, stop] = windows.of(i, batch.of(i, batch.flux).size());
    snr[i] =
        median_snr(batch, i, stop - start, [first = start](Index k) { return first + k; }, values);
  });
}

void sampled_snr(const Batch& batch, Index samples, Span<float> snr, Index threads) {
  parallel_for<std::vector<float>>(batch.size(), threads, [&](Index i, std::vector<float>& values) {
    const Index pixels = batch.of(i, batch.flux).size();
    const double step = static_cast<double>(pixels) / static_cast<double>(samples);
    const auto pixel = [=](Index k) {
      return static_cast<Index>((static_cast<double>(k) + 0.5) * step);
    };
    snr[i] = median_snr(batch, i, pixels > 0 ? samples : 0, pixel, values);
  });
}

void window_mean_snr(const Batch& batch, const Windows& windows, Span<float> snr, Index threads) {
  parallel_for(batch.size(), threads, [&](Index i) {
    const Span<const float> flux = batch.of(i, batch.flux), ivar = batch.of(i, batch.ivar);
    double total = 0;
    Index good = 0;
    for (auto [p, stop] = windows.of(i, flux.size()); p < stop; ++p) {
      if (ivar[p] > 0) total += flux[p] * std::sqrt(ivar[p]), ++good;
    }
    snr[i] = good > 0 ? static_cast<float>(total / static_cast<double>(good)) : not_measured;
  });
}

void window_sums(const Batch& batch, const Windows& windows, Span<const float> values,
                 Span<const float> weights, Span<WeightedSum> sums, Index threads) {
  parallel_for(batch.size(), threads, [&](Index i) {
    const Span<const float> value = batch.of(i, values), weight = batch.of(i, weights);
    WeightedSum sum{};
    for (auto [p, stop] = windows.of(i, value.size()); p < stop; ++p) {
      if (weight[p] > 0) sum = {sum.signal + weight[p] * value[p], sum.weight + weight[p]};
    }
    sums[i] = sum;
  });
}

void mend_high_pixels(const Batch& batch, const Windows& windows, float threshold,
                      Span<float> ratio, Index threads) {
  parallel_for<std::vector<float>>(
      batch.size(), threads, [&](Index i, std::vector<float>& original) {
        const Span<float> values = batch.of(i, ratio);
        const auto [first, last] = windows.of(i, values.size());
        const Index start = std::max<Index>(first, 2),
                    count = std::min(last, values.size() - 2) - start;
        if (count <= 0) return;
        original.assign(&values[start - 2], values.data() + start + count + 2);
        simd::dispatch([=, f = original.data() + 2, out = &values[start]](auto) BALCORE_KERNEL {
          for (Index p = 0; p < count; ++p) {
            const auto mean = [f](Index at) { return (f[at - 1] + f[at] + f[at + 1]) / 3; };
            const float before = mean(p - 1), middle = mean(p), after = mean(p + 1);
            const bool low = (before < threshold) & (middle < threshold) & (after < threshold);
            out[p] = (low & (f[p] >= threshold)) ? middle : f[p];
          }
        });
      });
}

}  // namespace balcore
