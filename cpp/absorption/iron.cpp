#include "absorption/iron.hpp"

#include "core/simd.hpp"

namespace balcore {
namespace {

constexpr Index shapes = 2 * iron_extents;

// Sums over the bins of the whitened deficit and shapes, multiplied in pairs.
struct Products {
  double count = 0, deficit_squared = 0;
  double with_deficit[shapes] = {}, squared[shapes] = {}, of_both_ions[iron_extents] = {};
};

Products whitened(const RatioPixels& pixels, const float* shape, const float* low_ion_troughs,
                  const IronRule& rule) {
  Products sums;
  const double red = rule.red * rule.red, memory = rule.memory;
  double variance = red, expected_deficit = 0, expected[shapes] = {};
  const Index start = pixels.nearest(rule.first_position);
  for (Index i = 0; i < rule.bins; ++i) {
    const BinnedRatio bin = pixels.bin(start + i * rule.bin, rule.bin);
    const double stated = bin.weight * std::max(1 - low_ion_troughs[i], 0.0f);
    const double weight = stated / (1 + stated * (rule.roughness * rule.roughness + variance));
    const double gain = variance * weight, deficit = 1 - bin.ratio - expected_deficit;
    double miss[shapes];
    for (Index s = 0; s < shapes; ++s) {
      miss[s] = shape[s * rule.bins + i] - expected[s];
      sums.with_deficit[s] += weight * deficit * miss[s];
      sums.squared[s] += weight * miss[s] * miss[s];
      expected[s] = memory * (expected[s] + gain * miss[s]);
    }
    for (Index e = 0; e < iron_extents; ++e) {
      sums.of_both_ions[e] += weight * miss[e] * miss[iron_extents + e];
    }
    sums.count += stated > 0;
    sums.deficit_squared += weight * deficit * deficit;
    expected_deficit = memory * (expected_deficit + gain * deficit);
    variance = red + memory * memory * (variance * (1 - gain) - red);
  }
  return sums;
}

}  // namespace

// From the slowest velocity on, so that each extent's shapes start as those of the one before.
void IronEvidence::convolve(Span<const float> profile, const IronRule& rule) {
  shapes_.assign(shapes * rule.bins, 0);
  low_ion_troughs_.assign(rule.bins, 0);
  simd::dispatch([&, n = rule.bins](auto) BALCORE_KERNEL {
    const auto share = [&](Index j) {
      const float probability = profile[profile.size() - 1 - j];
      return probability < rule.negligible ? 0 : probability;
    };
    const auto add = [&](Index row, Index j, float amount, float* to) BALCORE_KERNEL {
      const float* const lines = &rule.lines(row, j);
      for (Index i = 0; i < n; ++i) to[i] += amount * lines[i];
    };
    float before = 0;
    for (Index j = 0; j < profile.size(); before += share(j++)) {
      if (share(j) == 0) continue;
      add(2, j, share(j), low_ion_troughs_.data());
      for (Index e = 0; e < iron_extents; ++e) {
        const float part = std::min(before + share(j), rule.extents[e]) -
                           std::max(before, e == 0 ? 0 : rule.extents[e - 1]);
        if (part <= 0) continue;
        for (Index ion : {0, 1}) add(ion, j, part, &shapes_[(ion * iron_extents + e) * n]);
      }
    }
    for (Index s = 0; s < shapes; ++s) {
      if (s % iron_extents == 0) continue;
      float* const shape = &shapes_[s * n];
      for (Index i = 0; i < n; ++i) shape[i] += shape[i - n];
    }
  });
}

double IronEvidence::run(const RatioPixels& pixels, Span<const float> profile,
                         const IronRule& rule) {
  convolve(profile, rule);
  const Products sums = whitened(pixels, shapes_.data(), low_ion_troughs_.data(), rule);
  trials_.clear();
  for (Index e = 0, other = iron_extents; e < iron_extents; ++e, ++other) {
    const float* const shape = &shapes_[e * rule.bins];
    const double peak = *std::max_element(shape, shape + rule.bins);
    if (!(peak > 0)) return 0;
    for (Index k = 0; k < rule.depths.rows; ++k) {
      const double a = rule.depths(k, 0) / peak, b = rule.depths(k, 1) / peak;
      const double change = a * a * sums.squared[e] + b * b * sums.squared[other] +
                            2 * a * b * sums.of_both_ions[e] -
                            2 * (a * sums.with_deficit[e] + b * sums.with_deficit[other]);
      trials_.push_back(-(rule.freedom + sums.count) / 2 *
                        std::log1p(change / (rule.freedom + sums.deficit_squared)));
    }
  }
  const double best = *std::max_element(trials_.begin(), trials_.end());
  double total = 0;
  for (const double trial : trials_) total += std::exp(trial - best);
  return best + std::log(total / static_cast<double>(trials_.size()));
}

}  // namespace balcore
